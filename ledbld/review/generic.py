"""Nothing is known of a generic chip but its pulse limits."""

from collections.abc import Iterator

from ledbld.chips.generic import Generic
from ledbld.review.design import Design, Order, Problem, Review


class GenericDesign(Design[Generic]):
    def problems(self) -> Iterator[Problem]:
        return iter(())

    def review(self) -> Review:
        unchecked = {} if self.config.limits else {"pulse-limits": ["limits.min_pulse_us"]}
        return Review(not_checked=unchecked)

    def order(self) -> Order:
        return Order()

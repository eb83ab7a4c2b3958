"""Nothing is known of a generic chip but its pulse limits."""

from collections.abc import Iterator

from ledbld.chips.generic import Generic
from ledbld.review.design import Design, Order, Problem, Review


class GenericDesign(Design[Generic]):
    def problems(self) -> Iterator[Problem]:
        return iter(())

    def review(self) -> Review:
        return Review()

    def order(self) -> Order:
        return Order()

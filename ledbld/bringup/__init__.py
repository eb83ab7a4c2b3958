"""The tools for bringing a board up: captures, device trees and plots. The daemon needs none."""

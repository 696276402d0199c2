"""What a task tells the client, once its results are in the store."""

from dataclasses import dataclass, field

from hermsim_core.models.base import Failures


@dataclass
class Receipt:
    kernel_seconds: float = 0.0
    copied: int = 0  # values that came from older stores
    damaged_stores: set[str] = field(default_factory=set)  # older ones, with unreadable chunks
    complaint: str | None = None  # of the method's accuracy
    doubts: dict[str, str] = field(default_factory=dict)  # a warning for each subject
    failures: dict[str, Failures] = field(default_factory=dict)  # by what messages call the code

    def add_failures(self, who: str, times: int, cause: str) -> None:
        if times:
            before = self.failures.get(who, Failures(0, cause))
            self.failures[who] = Failures(before.times + times, before.cause)

    def add(self, other: "Receipt") -> None:
        self.kernel_seconds += other.kernel_seconds
        self.copied += other.copied
        self.damaged_stores |= other.damaged_stores
        self.complaint = self.complaint or other.complaint
        self.doubts = other.doubts | self.doubts
        for who, failures in other.failures.items():
            self.add_failures(who, failures.times, failures.cause)

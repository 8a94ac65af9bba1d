"""Lost samples that only `core:datetime` shows."""

from rmpi_pipeline.errors import warn
from rmpi_pipeline.formats.sigmf.metadata import Segment
from rmpi_pipeline.formats.stamps import parse_stamp


def with_losses_from_times(segments: list[Segment], rate: float, label: str) -> list[Segment]:
    """A segment that starts later than its samples explain, by more than its time's last digit, follows a gap."""
    stamps = [parse_stamp(segment.datetime or "") for segment in segments]
    if sum(stamp is not None for stamp in stamps) < 2:
        return segments
    doubt = rate * 10.0 ** -max(len(stamp.fraction) for stamp in stamps if stamp)  # in samples
    placed, lost, anchor, is_inferred = [], 0, None, False
    for segment, stamp in zip(segments, stamps, strict=True):
        if stamp and anchor and not segment.is_indexed:
            late = stamp.since(anchor[0]) * rate - (segment.position + lost - anchor[1])
            if late < -max(doubt, 0.5):
                warn(f"{label}: core:datetime runs behind the samples, so it cannot show lost ones; it is ignored")
                return segments
            if late > max(doubt, 0.5):
                segment, is_inferred = segment._replace(lost_before=round(late)), True
        lost += segment.lost_before
        if stamp:
            anchor = stamp, segment.position + lost
        placed.append(segment)
    if is_inferred and doubt > 0.5:
        warn(
            f"{label}: core:datetime gives each gap only to within {doubt:.3g} samples, so what follows one may be "
            "out of step; add core:global_index, or read one stretch with --segment"
        )
    return placed

"""What a test of a contrast did, as data and in the words of a paper."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from ...core.base.journal import count
from ...orf.methods import PAPER
from ...results.files.layout import layout
from ...results.methods import Reference
from ..resampling.engine import RESAMPLING, Resampling
from ..resampling.maps import Localisation
from ..resampling.scope import Baseline
from .tails import NIL

_SIGN_FLIPS = Reference(
    "Hemerik et al., 2020",
    "Hemerik, J., Goeman, J. J., and Finos, L. (2020). Robust testing in generalized "
    "linear models by sign flipping score contributions. Journal of the Royal "
    "Statistical Society B, 82, 841-864. doi:10.1111/rssb.12369",
)
_LINEAR_MODEL = Reference(
    "Winkler et al., 2014",
    "Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M., and Nichols, T. E. "
    "(2014). Permutation inference for the general linear model. NeuroImage, 92, "
    "381-397. doi:10.1016/j.neuroimage.2014.01.060",
)
_UNEQUAL = Reference(
    "MacKinnon and White, 1985",
    "MacKinnon, J. G., and White, H. (1985). Some heteroskedasticity-consistent "
    "covariance matrix estimators with improved finite sample properties. Journal of "
    "Econometrics, 29, 305-325.",
)
_TWO_WAY = Reference(
    "Cameron et al., 2011",
    "Cameron, A. C., Gelbach, J. B., and Miller, D. L. (2011). Robust inference with "
    "multiway clustering. Journal of Business and Economic Statistics, 29, 238-249. "
    "doi:10.1198/jbes.2010.07136",
)
# A variance that is raised by less than this is not worth a word.
_NOTABLE = 1.005

Source: TypeAlias = Literal[
    "fits", "tests", "depth maps", "Evokeds", "source estimates", "scores"
]


@dataclass(frozen=True)
class Steps:
    """The steps of a test within a subject that depended on its data.

    Attributes
    ----------
    n_cut, n_units : int
        The number of trials or stretches, before and after tied ones were merged.
    n_effective : float
        How many equal units those are worth.
    for_ties, for_margins : float
        The factors by which the variance was raised.
    margins, floored, shrunk : bool
        Whether the model had margins, a floor raised some variance, and the contrast
        was shrunk.
    blind, retuned : bool
        Whether the regressors were tuned without the contrast, or again with it.
    account : str
        What the estimate is, if it does not come from the fit's regressors.
    tails : str | None
        What to do instead, if the basis has tails that keep times from being read.
    duration : float | None
        If the estimate is the response to a block, the seconds that it lasts.
    steady : bool
        Whether the whole recording's noise set a floor, and the signs had normal sizes.
    """

    n_cut: int
    n_units: int
    n_effective: float
    for_ties: float
    for_margins: float
    margins: bool
    floored: bool
    shrunk: bool
    blind: bool = False
    retuned: bool = False
    account: str = ""
    tails: str | None = None
    duration: float | None = None
    steady: bool = False

    def units(self) -> str:
        """Describe the units, for a summary."""
        text = f"{count(self.n_units, 'trial')} or stretches"
        text += f", worth {self.n_effective:.1f} equal ones"
        if self.n_units < self.n_cut:
            text += f"; merged from {self.n_cut}, which slow noise tied together"
        if self.for_ties > 1:
            text += f"; variance raised {self.for_ties:.2f} times for neighbours' ties"
        if self.for_margins > _NOTABLE:
            text += (
                f"; variance raised {self.for_margins:.2f} times for the margins' fit"
            )
        return text

    def shaping(self) -> Iterator[str]:
        """Describe the steps that changed the estimate, and not just its error."""
        if self.account:
            yield self.account
        if self.margins:
            yield "The model included the first-order response outside its windows."
        if self.shrunk:
            yield "Since its regressors were correlated, the contrast alone was shrunk."
        if self.blind:
            yield (
                "The basis was tuned to the model without the contrast, so that it "
                "could not follow that contrast's noise. The estimate therefore "
                "differs from the fit's."
            )

    def sentences(self) -> Iterator[str]:
        """Describe the estimate and its error, for a paper."""
        yield (
            "It was estimated without the fit's penalties, and split into the shares "
            f"of {self.n_units:,} trials or stretches of the data, whose scatter gave "
            f"its standard error and whose signs were changed ({_SIGN_FLIPS.short})."
        )
        if self.n_units < self.n_cut:
            yield f"They were merged from {self.n_cut:,} correlated shorter ones."
        yield from self.shaping()
        if (factor := self.for_ties * self.for_margins) > _NOTABLE:
            yield (
                f"The variance was raised {factor:.2f} times, for slow noise that the "
                "scatter did not show."
            )
        if self.floored:
            yield (
                "Where noise was heavy-tailed, the variance was kept from falling "
                "below what all units suggested."
            )
        if self.steady:
            yield (
                "The variance was at least that which the autocovariance of all the "
                "residuals implied. Each sign was given the size of a standard normal "
                "number, and each resample's t was turned into a nearly normal value "
                "with about the same p."
            )
        if self.retuned:
            yield (
                "The test was first made with regressors tuned without the contrast. "
                "Being significant, it was repeated with those of the whole model, and "
                "no p was allowed below the first test's smallest."
            )


@dataclass(frozen=True)
class Group:
    """The model of a test over subjects.

    Attributes
    ----------
    source : str
        What kind of result each subject gave.
    n_subjects, n_versus : int
        How many there are, and how many of those are in a second group.
    paired : bool
        Whether each gave a difference of two results.
    formula : str | None
        The covariates.
    effect : str
        The tested term in words; empty for a mean, or the difference of the two groups.
    n_stretches : int
        Into how many parts a shared stimulus was cut, if the error allowed for one.
    without_tails : bool
        Whether p was set to 1 where the estimate had died away.
    gains_only : bool
        Whether p was set to 1 where the estimate was not above zero.
    """

    source: Source
    n_subjects: int
    n_versus: int
    paired: bool
    formula: str | None
    effect: str
    n_stretches: int = 0
    without_tails: bool = False
    gains_only: bool = False

    def subjects(self) -> str:
        """Count the subjects, for a summary."""
        sizes = self.n_subjects - self.n_versus, self.n_versus
        text = " less ".join(count(size, "subject") for size in sizes if size)
        return text + ", each with a difference of two results" * self.paired

    def sentences(self, n_columns: int) -> Iterator[str]:
        """Describe the model, for a paper."""
        values = "paired differences" if self.paired else "values"
        values = f"The {values} of {self.n_subjects} subjects"
        tested = f"their {'adjusted ' * bool(self.formula)}mean was compared with zero"
        if self.n_versus:
            sizes = f"{self.n_subjects - self.n_versus} and {self.n_versus}"
            tested = f"groups of {sizes} subjects were compared"
        ratio = "a t" if n_columns == 1 else f"an F ratio of {n_columns} components"
        robust = f"{ratio} that allows unequal variances (HC2; {_UNEQUAL.short})"
        if self.formula is None and n_columns > 1:
            how = robust if self.n_versus else ratio
            yield f"{values} had equal weights, and {tested} by {how}."
        elif self.formula is None:
            statistic = "Welch's" if self.n_versus else "Student's"
            statistic = "a" if self.n_stretches else statistic
            yield f"{values} had equal weights, and {tested} by {statistic} t."
        else:
            if self.effect:
                tested = f"one term ({self.effect}) was tested"
            yield (
                f"{values} were regressed on {self.formula}"
                f"{' and their group' * bool(self.n_versus)}, with centred columns, "
                f"and {tested} by {robust}."
            )
        what = "residuals under the null" if self.formula or self.n_versus else "values"
        yield f"The signs of the subjects' {what} were changed ({_LINEAR_MODEL.short})."
        if self.n_stretches:
            yield (
                "Since subjects shared a stimulus, the standard error allowed for "
                f"variation over both the subjects and {self.n_stretches} parts of the "
                f"stimulus (after {_TWO_WAY.short}), whose signs were changed too."
            )


@dataclass(frozen=True)
class Procedure:
    """How a contrast was tested.

    Attributes
    ----------
    resampling : Resampling
        How p was found.
    n_columns : int
        How many values were tested together at each channel and time.
    baseline : (float | None, float | None) | None
        The times whose mean was subtracted.
    steps : Steps | None
        What was done within one subject.
    group : Group | None
        Or else the model over subjects.
    localisation : Localisation | None
        How the contrast was projected to sources, if the test did that.
    in_each : list of str
        For a group, the sentences on what was done in each subject.
    """

    resampling: Resampling
    n_columns: int
    baseline: Baseline
    steps: Steps | None = None
    group: Group | None = None
    localisation: Localisation | None = None
    in_each: list[str] = field(default_factory=list)

    def sentences(self, over: str) -> Iterator[str]:
        """Describe the test, which is corrected ``over`` its channels and times."""
        if self.steps is not None:
            yield from self.steps.sentences()
        if self.group is not None:
            yield from self.group.sentences(self.n_columns)
        if self.localisation is not None:
            yield f"The contrast was projected to sources ({self.localisation})."
        yield from self._baseline()
        if self.n_columns > 1 and self.group is None:
            yield f"Its {self.n_columns} components were tested jointly, by an F ratio."
        yield from self.resampling.sentences(over)
        if self.group is not None and self.group.without_tails:
            yield f"Where the estimate was under {NIL:.0%} of its peak, p was set to 1."
        if self.group is not None and self.group.gains_only:
            yield (
                "Held-out scores tend to be negative where there is no effect, so p "
                "was set to 1 where the mean was not above zero."
            )

    def shaping(self) -> Iterator[str]:
        """Describe what shaped a subject's estimate, for their group's paragraph."""
        if self.steps is not None:
            yield from self.steps.shaping()
        yield from self._baseline()

    def _baseline(self) -> Iterator[str]:
        if self.baseline is not None:
            start, end = (
                name if time is None else f"{time:g} s"
                for time, name in zip(
                    self.baseline, ("its start", "its end"), strict=True
                )
            )
            yield f"The response's mean from {start} to {end} was subtracted first."

    @property
    def references(self) -> list[Reference]:
        """The sources that the sentences cite."""
        group, several = self.group, self.n_columns > 1
        return [
            *[PAPER] * bool(group and group.source == "depth maps"),
            *[_UNEQUAL]
            * bool(group and (group.formula or (group.n_versus and several))),
            *self.resampling.references,
            _SIGN_FLIPS if self.steps else _LINEAR_MODEL,
            *[_TWO_WAY] * bool(group and group.n_stretches),
        ]


PROCEDURE = layout(
    Procedure,
    "n_columns baseline in_each",
    group=layout(
        Group,
        "source n_subjects n_versus paired formula effect n_stretches without_tails "
        "gains_only",
    ),
    resampling=RESAMPLING,
    localisation=layout(Localisation, "method lambda2 orientation"),
    steps=layout(
        Steps,
        "n_cut n_units n_effective for_ties for_margins margins floored shrunk blind "
        "retuned account tails duration steady",
    ),
)

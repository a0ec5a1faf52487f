"""Time schemes: ADI steps and splittings. Import their protocols from `pidesplit`."""

from pidesplit.schemes._adi import Douglas, HundsdorferVerwer, ModifiedCraigSneyd
from pidesplit.schemes._protocols import AdiScheme, Splitting, Terms

BUILT_IN: tuple[AdiScheme | Splitting, ...] = (
    Douglas(),
    ModifiedCraigSneyd(),
    HundsdorferVerwer(),
    Splitting("lie", [(1, 1)], order=1, summary="A step of each leg, then the ADI step."),
    Splitting(
        "strang", [(0.5, 1), (0.5, 0)], summary="Half steps of the legs around the ADI step."
    ),
    Splitting("corrected", [], summary="Each leg is a term of the ADI step."),
)

__all__ = ["AdiScheme", "Splitting", "Terms"]

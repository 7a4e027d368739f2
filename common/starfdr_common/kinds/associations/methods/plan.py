"""The plan of a run for associations."""

from dataclasses import dataclass
from functools import partial

from starfdr_common.base.errors import InputError, TooLittleDataError
from starfdr_common.base.text import counted, quoted
from starfdr_common.kinds.associations.dataset import AssociationsDataset
from starfdr_common.kinds.associations.fits import for_a_joint_model
from starfdr_common.kinds.associations.options import AssociationsMethodOptions
from starfdr_common.kinds.associations.outline import Model, agreed_model
from starfdr_common.kinds.subjects.dataset import SubjectsDataset
from starfdr_common.methods.method import Method
from starfdr_common.methods.options import BasicOptions
from starfdr_common.methods.plan import LocalData, Plan


@dataclass(kw_only=True)
class AssociationsPlan(Plan, AssociationsMethodOptions):
    @classmethod
    def prepare_local(
        cls, local: LocalData, method: Method, options: BasicOptions, *, has_remote: bool
    ) -> LocalData:
        """Check the analyst's own files, and then fit them before the run's deadline is set."""
        assert isinstance(options, AssociationsMethodOptions)
        own = {n: one for n, one in local.datasets.items() if isinstance(one, AssociationsDataset)}
        if len(own) < len(local.datasets) or not own:
            _refuse_numeric_outcomes(local, own)
            return local
        samples = {name for dataset in own.values() for name in dataset.sheet.held}
        for name, dataset in own.items():
            try:
                dataset.check_sheet(None if has_remote or len(own) == 1 else samples)
                own[name] = dataset.guarded() if dataset.min_group else dataset
                if options.jointly and dataset.fits.subjects:
                    for_a_joint_model(dataset.fits.subjects)
            except InputError as error:
                raise InputError(f"At {name!r}: {error}", code=error.reason) from None
        if not has_remote:
            agreed_model({name: dataset.outline.model for name, dataset in own.items()})

        def tell(name: str, place: int, done: int) -> None:
            features = counted(len(own[name].ids), "feature")
            local.on_progress(f"Fitted {done:,} of {features} at {name} ({place} of {len(own):,}).")

        for place, (name, dataset) in enumerate(own.items(), 1):
            dataset.fits.get(jointly=options.jointly, on_progress=partial(tell, name, place))
        return local._replace(datasets=dict(own))


def _refuse_numeric_outcomes(local: LocalData, own: dict[str, AssociationsDataset]) -> None:
    """Say why only some tables were read for associations: the others' outcome has more values."""
    models = {
        name: Model("linear", one.products.outcome)
        for name, one in local.datasets.items()
        if isinstance(one, SubjectsDataset) and one.products
    }
    if models and own:
        model = agreed_model(models | {name: one.outline.model for name, one in own.items()})
        raise TooLittleDataError(
            f"The outcome {model.outcome!r} is constant at {quoted(own)}. Check --outcome, or "
            "leave that site out."
        )

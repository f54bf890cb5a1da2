"""In Python, messages name parameters and not flags."""

import re
import warnings

import numpy as np
import pytest
from sklearn.datasets import load_wine

from kernelsvm import SVC, DivergenceError, InputError, KernelSVC, KernelSVCCV

X, Y = load_wine(return_X_y=True)
FLAG = r"(?<![\w-])(--[a-z]|-C\b)"


def messages_of(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model.fit(X, Y)
        except (InputError, DivergenceError) as error:
            return [str(error)]
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("model", "saying"),
    [
        (KernelSVC(gamma=0.001, max_epochs=2), "gamma is the step size.*slow solver fbf.*kernelsvm.SVC"),
        (KernelSVC(gamma="scale"), "use kernelsvm.SVC"),
        (KernelSVC(gamma=0.1, step_size=0.1), "give only step_size"),
        (KernelSVC(sigma=2, kernel_gamma=0.5), "^sigma=2 has no effect, since kernel_gamma"),
        (KernelSVC(step_size=50), r"with step_size=50\. A safe value is .*step_size='auto' finds one\.$"),
        (KernelSVC(gamma=50), "with gamma=50.*give kernel_gamma"),
        (KernelSVC(max_epochs=1, solver="fbf"), "above tol=0.001.*raise max_epochs"),
        (KernelSVC(solver="smo"), "^solver='smo' needs penalty='l2'; or use solver='auto'"),
        (KernelSVC(solver="fbf-fast", schedule="det"), "would ignore schedule"),
        (KernelSVC(solver="forward-backward"), "give loss='squared-hinge' or loss='logistic'"),
        (KernelSVC(schedule="stoch-999"), "^schedule='stoch-999' asks for more blocks"),
        (KernelSVC(solver="fbf", memory=1000), "memory allows.*dtype='float32'.*fewer samples$"),
        (KernelSVC(sampling="random", max_epochs=1), "^sampling has no effect without schedule="),
        (KernelSVC(sigma=1e4), "lower sigma"),
        (KernelSVC(C=1e-6), "raise C$"),
        (KernelSVC(class_weight={"--tol": 2}), "^class_weight names '--tol', which is no class"),
        (KernelSVC(class_weight=[1, 2]), "^class_weight must be balanced or a dict"),
        (KernelSVC(random_state=-1), "^random_state must be"),
        (KernelSVCCV(metric="f1"), "^metric must be one of"),
        (KernelSVCCV(sigma=1, kernel_gamma=1), "^sigma and kernel_gamma both"),
    ],
    ids=lambda value: "" if isinstance(value, str) else repr(value),
)
def test_what_is_said(model, saying):
    messages = messages_of(model)
    assert any(re.search(saying, message) for message in messages), messages
    assert not re.search(FLAG, " ".join(messages).replace("'--tol'", ""))


@pytest.mark.parametrize(
    "parameters",
    [
        {"gamma": 1e-3, "solver": "fbf"},
        {"gamma": 1e-3, "schedule": "det"},
        {"step_size": 1e-3},
        {"kernel_gamma": 1},
    ],
    ids=str,
)
def test_what_was_clearly_meant_gets_no_warning(parameters):
    messages = messages_of(KernelSVC(max_epochs=1, **parameters))
    assert all(message.startswith("not converged") for message in messages)


@pytest.mark.parametrize("kind", [KernelSVC, KernelSVCCV, SVC])
@pytest.mark.parametrize("nonsense", ["nonsense", -7.5, np.nan, [1, 2], np.ones(2), {"a": object}], ids=repr)
def test_nonsense_in_any_parameter_is_refused_by_its_name(kind, nonsense):
    for name in kind().get_params():
        if (name, repr(nonsense)) != ("coef0", "-7.5"):  # only the polynomial kernel minds that
            with pytest.raises(InputError, match=rf"^{name} "):
                kind(**{name: nonsense}).fit(X, Y)

import pytest
import torch
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.models import ModelListGP, SingleTaskGP
from botorch.utils.multi_objective.box_decompositions import NondominatedPartitioning

from ax_priorbo.acquisition.hypervolume import LogHypervolumeGain, predictions
from ax_priorbo.models import Committee


@pytest.mark.parametrize("objectives", [2, 3])
def test_it_is_the_logarithm_of_botorchs_analytic_form(objectives):
    generator = torch.Generator().manual_seed(0)
    X, Y, points = (torch.rand(n, objectives, generator=generator).double() for n in (7, 7, 9))
    models = [SingleTaskGP(X, y).eval() for y in Y.split(1, dim=1)]
    committees, reference = (
        [Committee([m]) for m in models],
        torch.full((objectives,), 0.1).double(),
    )
    ours = LogHypervolumeGain(committees, X, reference, X[:0])
    cells = NondominatedPartitioning(reference, predictions(committees, X))
    theirs = ExpectedHypervolumeImprovement(ModelListGP(*models), reference.tolist(), cells)
    points = points.unsqueeze(1).requires_grad_()
    torch.testing.assert_close(ours(points).exp(), theirs(points), rtol=1e-4, atol=1e-9)
    assert torch.autograd.gradcheck(ours, points[:2])
    noise = torch.full((objectives,), 0.04).double()
    variances = torch.cat([m.posterior(points).variance[:, 0] for m in models], dim=-1)
    discount = (1 - (noise / (variances + noise)).sqrt()).mean(dim=-1)
    noisy = LogHypervolumeGain(committees, X, reference, X[:0], noise)
    torch.testing.assert_close(noisy(points), ours(points) + discount.log())

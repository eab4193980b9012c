import numpy as np
import pytest
from pypower.api import ext2int, makeYbus

from pmu_quality import InputError
from pmu_quality.network.admittance import bus_admittance, terminal_admittance
from pmu_quality.network.model import Network
from pmu_quality.network.sequence import TO_MODES, TO_PHASES


def pypower_admittance(case):
    internal = ext2int(case)
    return makeYbus(internal["baseMVA"], internal["bus"], internal["branch"])[0].toarray()


def test_the_positive_sequence_is_pypowers(awkward_case):
    ours = bus_admittance(Network.from_case(awkward_case), 1).toarray()
    assert np.abs(ours - pypower_admittance(awkward_case)).max() < 1e-12


def test_transposed_phases_split_into_three_sequence_networks(awkward_case):
    phases = bus_admittance(Network.from_case(awkward_case), 3).toarray().reshape(28, 3, 28, 3)
    modes = np.einsum("mp,ipjq,qn->mnij", TO_MODES, phases, TO_PHASES)
    zero, negative = (awkward_case | {"branch": awkward_case["branch"].copy()} for _ in range(2))
    zero["branch"][zero["branch"][:, 8] == 0, 2:5] *= [3, 3, 1 / 3]
    zero["branch"][:, 9] = 0
    negative["branch"][:, 9] *= -1
    expected = np.einsum("mn,mij->mnij", np.eye(3), [pypower_admittance(c) for c in (zero, awkward_case, negative)])
    assert np.abs(modes - expected).max() < 1e-12


def test_an_impedance_matrix_without_an_inverse_is_refused(awkward_case):
    network = Network.from_case(awkward_case).with_phase_matrices([20], np.ones((1, 3, 3)), np.zeros((1, 3, 3)))
    with pytest.raises(InputError, match="#2 has an impedance matrix that cannot be inverted"):
        terminal_admittance(network, 3)

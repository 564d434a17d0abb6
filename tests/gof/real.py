"""The two reference fits to CMS muon pairs, each as (result, likelihood)."""

import fitwright as fw
from tests.gof.models import fitted


def psi2s(reference, decimals=9):
    m = fw.Observable("M", range=(3.5, 3.9))
    peak = fw.pdf.Gaussian(m, fw.Variable("mean", 3.69), fw.Variable("sigma", 0.04))
    line = fw.pdf.Chebychev(m, [fw.Variable("c1", 0.0)])
    masses = fw.read_table(reference / "real/cms_psi2s_mumu_2011.csv")["M"].round(decimals)
    return fitted(_extended(peak, line, 1500, 2500), {"M": masses})


def z_boson(reference):
    m = fw.Observable("M", range=(60, 120))
    peak = fw.pdf.Voigtian(m, fw.Variable("mean", 91.0), 2.4952, fw.Variable("sigma", 2.0))
    tail = fw.pdf.Exponential(m, fw.Variable("c", -0.05))
    return fitted(_extended(peak, tail, 9000, 1500), reference / "real/cms_z_mumu_2011.csv")


def _extended(peak, rest, signal, background):
    yields = [fw.Variable("n_sig", signal), fw.Variable("n_bkg", background)]
    return fw.pdf.Sum([peak, rest], yields=yields)

"""A methods paragraph for a manuscript, true to the settings that were used."""

import math

from sdaflow.report.rendering import listed, percent
from sdaflow.report.view import View, kind_noun

CITATION = (
    "Ye S, Rakshe S, Liang Y. High-dimensional statistical inference and variable selection using sufficient "
    "dimension association. arXiv:2410.19031."
)
_STATISTICS = {"chi2": "chi-squared", "ks": "Kolmogorov-Smirnov", "cvm": "Cramér-von Mises"}
_SCALES = {
    "counts": "Counts of expressed genes were converted to log2 counts per million with TMM factors",
    "intensity": "Intensities were log2-transformed",
    "log": "Expression values were used on the scale given",
}


def _data(view: View) -> str:
    steps, asked = [_SCALES[view.adata.uns["scale"]]], view.config.get("normalize", {})
    if asked.get("quantile"):
        steps.append("quantile-normalized")
    if "batch" in view.adata.uns:
        steps.append(f"adjusted for the mean of each {view.adata.uns['batch']}")
    imputed = any("missing cells" in note.text for note in view.account)
    return (
        f"{listed(steps)}; {view.adata.n_vars:,} probes passed filtering"
        f"{', and their missing values were set to the median' if imputed else ''}. "
        f"We tested whether each probe was associated with {view.outcome_name} ({view.outcome['type']}; "
        f"{view.adata.n_obs:,} samples) given all other probes"
        f"{' and the covariates ' + listed(view.outcome['covariates']) if view.outcome['covariates'] else ''}, "
        f"by sufficient dimension association (Ye, Rakshe and Liang), with the {view.settings['procedure']['method']} "
        f"method of sdaflow {view.versions['sdaflow']} (seed {view.settings['procedure']['seed']})."
    )


def _outcome(view: View) -> str:
    basis, count = view.settings["question"]["basis"], len(view.outcome["basis"])
    if view.has_classes:
        text = f"The outcome's {count} classes were its slices."
    elif basis != "slices":
        text = f"The outcome was expressed in {count} {basis} basis functions of its ranks."
    else:
        how = (
            ", events and censored times separately"
            if view.outcome["type"] == "survival"
            else ", keeping ties together"
        )
        text = f"The outcome was cut into {count} slices{how}."
    tested = view.adata.var["tested"]
    by = "Kruskal-Wallis statistic" if view.outcome["type"] == "multiclass" else "absolute Spearman correlation"
    return text if tested.all() else f"{text} The {tested.sum():,} probes with the largest {by} were tested."


def _neighbourhoods(view: View) -> str:
    estimator, n = view.settings["estimator"], view.adata.n_obs
    count = int(n / math.log(n)) if estimator["neighbours"] == "auto" else estimator["neighbours"]
    if view.settings["preparation"]["network"]:
        among = "its neighbours in a known network"
    elif count == "all" or count >= view.adata.n_vars - 1:
        among = "all other probes"
    elif estimator["neighbour_screen"] == "iterated":
        among = f"{count} probes chosen by iterated sure independence screening"
    else:
        among = f"its {count} most correlated probes"
    penalty = "10-fold cross-validated" if estimator["cross_validated"] else "scaled"
    fits = {
        "lasso": f"the {penalty} lasso",
        "adaptive_lasso": f"the {penalty} adaptive lasso",
        "ridge": "ridge regression",
    }
    scale = "transformed to normal scores" if view.calibrated else "standardised"
    return (
        f"Each probe was {scale} and regressed on {among} by {fits.get(estimator['neighbour_fit'], 'least squares')}."
    )


def _test(view: View) -> str:
    procedure = view.settings["procedure"]
    levels = listed([percent(level) for level in view.levels])
    statistic = _STATISTICS.get(procedure["statistic"], "")
    if not view.calibrated:
        draws = (
            ""
            if procedure["statistic"] == "chi2"
            else f", with p-values from {procedure['bootstrap']:,} multiplier bootstrap draws"
        )
        return (
            f"Its residual was tested with the {statistic} statistic{draws}. Probes were selected by "
            "the knockoff filter "
            f"with the {procedure['feature_statistic'].replace('_', '-')} statistic at a nominal "
            f"false discovery rate of {levels}."
        )
    if not statistic and not view.has_classes:
        tests = "F-tests of the trend, of trend and curvature, and of the slices, joined by the Cauchy combination"
    else:
        tests = (
            "an F-test of the slices"
            if statistic in ("", "chi-squared")
            else f"the {statistic} statistic of the slices"
        )
    controlled = any(not math.isnan(ratio) for ratio in view.adata.uns["inflation"].values())
    return (
        "The probe and the outcome were then adjusted for those neighbours and for the probes that a scaled lasso with "
        "forward selection found to explain the outcome, and compared by "
        f"{tests}{', under genomic control' if controlled else ''}. "
        f"The false discovery rate was held at {levels} with {procedure['knockoffs']} Gaussian "
        "knockoffs for each probe "
        "(Gimenez and Zou 2019)."
    )


def _groups(view: View) -> str:
    kinds = list(view.groups["kind"].unique())
    cuts = [kind.removeprefix("modules_") for kind in kinds if kind_noun(kind) == "module"]
    names = [f"co-expression modules (average linkage, cut at correlations of {listed(cuts)})"] if cuts else []
    names += ["genes" if kind == "genes" else f"the sets of {kind}" for kind in kinds if kind_noun(kind) != "module"]
    if not names:
        return ""
    return (
        f"The same test was applied to the first principal components of {listed(names)}, given all probes outside "
        "each group, with a separate false discovery rate for each kind."
    )


def methods_paragraph(view: View) -> str:
    check = view.self_check
    checked = check and (
        f"The error rate was checked on {check['runs']} permuted and {check['runs']} planted outcomes on the same "
        f"matrix, and was {'compatible with' if check['passed'] else 'above'} the nominal level."
    )
    parts = [_data(view), _outcome(view), _neighbourhoods(view), _test(view), _groups(view), checked]
    return " ".join(str(part) for part in parts if part)

"""A methods paragraph for a manuscript, true to the settings that were used."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sdaflow.cohort.variables import COHORT
from sdaflow.config.analysis import BLOOD, BUILT_IN_GROUPS, Estimator
from sdaflow.report.sections import sections_of
from sdaflow.report.self_check import checks_the_list
from sdaflow.report.view import View, kind_noun, listed, percent
from sdaflow.stats.calibrated import rests_on_few
from sdaflow.stats.design import CLIP
from sdaflow.stats.programs import MAX_Q
from sdaflow.stats.scores import Scores, has_heavy_ties

TAILS_SINCE = 3  # the format of the first results with resampled tails
# By the words that cite each in the paragraph.
SOURCES = {
    "Ye, Rakshe and Liang": "Ye S, Rakshe S, Liang Y. High-dimensional statistical inference and variable selection "
    "using sufficient dimension association. arXiv:2410.19031.",
    "Robinson and Oshlack 2010": "Robinson MD, Oshlack A (2010). A scaling normalization method for differential "
    "expression analysis of RNA-seq data. Genome Biology 11:R25.",
    "Zhou, Carbonetto and Stephens 2013": "Zhou X, Carbonetto P, Stephens M (2013). Polygenic modeling with Bayesian "
    "sparse linear mixed models. PLoS Genetics 9:e1003264.",
    "Sun and Zhang 2012": "Sun T, Zhang CH (2012). Scaled sparse linear regression. Biometrika 99:879-898.",
    "Liu and Xie 2020": "Liu Y, Xie J (2020). Cauchy combination test: a powerful test with analytic p-value "
    "calculation under arbitrary dependency structures. Journal of the American Statistical Association 115:393-402.",
    "Barndorff-Nielsen 1986": "Barndorff-Nielsen OE (1986). Inference on full or partial parameters based on the "
    "standardized signed log likelihood ratio. Biometrika 73:307-322.",
    "Gimenez and Zou 2019": "Gimenez JR, Zou J (2019). Improving the stability of the knockoff procedure: multiple "
    "simultaneous knockoffs and entropy maximization. AISTATS.",
    "Kaiser 1958": "Kaiser HF (1958). The varimax criterion for analytic rotation in factor analysis. Psychometrika "
    "23:187-200.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical "
    "and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57:289-300.",
    "Benjamini and Bogomolov 2014": "Benjamini Y, Bogomolov M (2014). Selective inference on multiple families of "
    "hypotheses. Journal of the Royal Statistical Society B 76:297-318.",
    "Freedman and Lane 1983": "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance "
    "levels. Journal of Business and Economic Statistics 1:292-298.",
    "Simes 1986": "Simes RJ (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika "
    "73:751-754.",
    "Bates, Hastie and Tibshirani 2024": "Bates S, Hastie T, Tibshirani R (2024). Cross-validation: what does it "
    "estimate and how well does it do it? Journal of the American Statistical Association 119:1434-1445.",
    "Cox 1972": "Cox DR (1972). Regression models and life-tables. Journal of the Royal Statistical Society B "
    "34:187-220.",
    "Efron 1977": "Efron B (1977). The efficiency of Cox's likelihood function for censored data. Journal of the "
    "American Statistical Association 72:557-565.",
    "Breslow and Day 1980": "Breslow NE, Day NE (1980). Statistical Methods in Cancer Research, volume I: The Analysis "
    "of Case-Control Studies. IARC.",
    "Cochran 1954": "Cochran WG (1954). The combination of estimates from different experiments. Biometrics "
    "10:101-129.",
    "Li et al. 2014": "Li S, Rouphael N, Duraisingham S, et al. (2014). Molecular signatures of antibody responses "
    "derived from a systems biology study of five human vaccines. Nature Immunology 15:195-204.",
}
OUTCOME_MODEL = "a Bayesian sparse linear mixed model (Zhou, Carbonetto and Stephens 2013) for a latent normal outcome"
_STATISTICS = {"chi2": "chi-squared", "ks": "Kolmogorov-Smirnov", "cvm": "Cramér-von Mises"}
_SCALES = {
    "counts": "Counts of expressed genes were converted to log2 counts per million with TMM factors "
    "(Robinson and Oshlack 2010)",
    "intensity": "Intensities were log2-transformed",
    "log": "Expression values were used on the scale given",
}


def _data(view: View) -> str:
    steps, asked = [_SCALES[view.adata.uns["scale"]]], view.config.get("normalize", {})
    if asked.get("quantile"):
        steps.append("quantile-normalized")
    if "batch" in view.adata.uns:
        steps.append(f"adjusted for the mean of each {view.adata.uns['batch']}")
    imputed = any(note.code == "imputed" and note.cohort in ("", *view.pool) for note in view.account)
    return (
        f"{listed(steps)}{' in the first cohort' if view.pool else ''}; {view.adata.n_vars:,} probes passed filtering"
        f"{' in every cohort' if view.pool else ''}"
        f"{', and their missing values were set to the median' if imputed else ''}. "
        f"We tested whether each probe was associated with {view.outcome_name} ({view.outcome['type']}; "
        f"{view.adata.n_obs:,} samples) given all other probes"
        f"{' and the covariates ' + listed(view.outcome['covariates']) if view.outcome['covariates'] else ''}, "
        f"by sufficient dimension association (Ye, Rakshe and Liang), with the {view.settings['procedure']['method']} "
        f"method of sdaflow {view.versions['sdaflow']} (seed {view.settings['procedure']['seed']})."
    )


def _samples(view: View) -> str:
    """Which were analysed, and what was derived from their visits."""
    question, sentences = view.settings["question"], []
    if subset := question.get("subset"):
        sentences.append(f"Only samples with {listed([_condition(*pair) for pair in subset.items()])} were used.")
    if visit := question.get("visit"):
        used = "their mean" if visit == "mean" else f"the {visit}"
        sentences.append(f"Of a person's several samples, {used} was used.")
    derived = [note.text for note in view.account if note.code in ("slope", "time_to") and not note.cohort]
    return " ".join([*sentences, *derived])


def _condition(column: str, kept: Any) -> str:
    if isinstance(kept, dict):
        ends = {"min": "at least", "max": "at most"}
        return f"{column} {listed([f'{words} {kept[end]:.10g}' for end, words in ends.items() if end in kept])}"
    return f"{column} = {' or '.join(map(str, kept)) if isinstance(kept, list) else kept}"


def _design(view: View) -> str:
    sentences = []
    if view.pool:
        sizes = view.variables[COHORT].value_counts()
        sentences.append(
            f"The cohorts {listed([f'{name} (n = {sizes[name]:,})' for name in view.pool])} were each normalized and "
            "scaled on their own, and pooled with the cohort as a fixed effect and a stratum for permutations."
        )
    if view.matched_by:
        sentences.append(
            f"Samples were compared within {view.variables[view.matched_by].nunique():,} sets matched by "
            f"{view.matched_by}, which were fixed effects and strata for permutations"
            f"{', and were kept whole in cross-validation' if len(view.prediction) else ''}."
        )
    return " ".join(sentences)


def _scale(view: View) -> str:
    if not view.calibrated:
        return "standardised"
    if view.transform != "tempered":
        return "transformed to normal scores"
    return f"tempered (the mean of its normal score and its z-score clipped at ±{CLIP})"


def _has_ties(view: View) -> bool:
    """Heavy ones in every cohort, which keep the outcome on normal scores."""
    cohorts = np.zeros(view.adata.n_obs) if view.pooled is None else view.pooled
    return all(has_heavy_ties(view.observed.values[cohorts == label]) for label in np.unique(cohorts))


def _outcome(view: View) -> str:
    basis, count = view.settings["question"]["basis"], len(view.outcome["basis"])
    if view.has_classes:
        text = f"The outcome's {count} classes were its slices."
    elif "survival" in view.adata.obsm:
        parts = "periods of follow-up" if basis == "slices" else f"{basis} basis functions of the event times"
        text = f"Survival was scored by martingale residuals, weighted by {count} {parts}."
    elif basis != "slices":
        text = f"The outcome was expressed in {count} {basis} basis functions of its ranks."
    else:
        how = (
            ", events and censored times separately"
            if view.outcome["type"] == "survival"
            else ", keeping ties together"
        )
        text = f"The outcome was cut into {count} slices{how}."
    if view.transform == "tempered" and not (view.has_classes or view.is_survival or _has_ties(view)):
        text += " Its trend was on the same tempered scale as the probes."
    tested = view.adata.var["tested"]
    by = "Kruskal-Wallis statistic" if view.outcome["type"] == "multiclass" else "absolute Spearman correlation"
    return text if tested.all() else f"{text} The {tested.sum():,} probes with the largest {by} were tested."


def _neighbourhoods(view: View) -> str:
    estimator, n = view.settings["estimator"], view.adata.n_obs
    count = Estimator(**estimator).candidates(n, view.adata.n_vars)
    if estimator["neighbours"] == "auto" and "answers" not in view.settings:
        count = int(n / math.log(n))  # release 0.1.0 set no bound
    if view.settings["preparation"]["network"]:
        among = "its neighbours in a known network"
    elif count >= view.adata.n_vars - 1:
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
    source = " (Sun and Zhang 2012)" if "scaled" in fits.get(estimator["neighbour_fit"], "") else ""
    return (
        f"Each probe was {_scale(view)} and regressed on {among} by "
        f"{fits.get(estimator['neighbour_fit'], 'least squares')}{source}."
    )


def _tails(view: View) -> str:
    is_applied = view.adata.uns["format_version"] >= TAILS_SINCE and rests_on_few(Scores.from_obsm(view.adata.obsm))
    return (
        "As few samples had the event or the rarer class, small p-values were raised to their resampling tail, by the "
        "saddlepoint approximation (Barndorff-Nielsen 1986). "
    ) * is_applied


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
        second = "a contrast of late with early events" if "survival" in view.adata.obsm else "curvature"
        tests = (
            f"F-tests of the trend, of trend and {second}, and of the slices, joined by the Cauchy combination "
            "(Liu and Xie 2020)"
        )
    else:
        tests = (
            "an F-test of the slices"
            if statistic in ("", "chi-squared")
            else f"the {statistic} statistic of the slices"
        )
    controlled = any(not math.isnan(ratio) for ratio in view.adata.uns["inflation"].values())
    finder = "a scaled lasso with forward selection"
    if procedure.get("outcome_set") == "model":
        finder = f"{OUTCOME_MODEL}, followed by a scaled lasso,"
    return (
        f"The probe and the outcome were then adjusted for those neighbours and for the probes that {finder} "
        "found to explain the outcome, and compared by "
        f"{tests}{', under genomic control' if controlled else ''}. {_tails(view)}"
        f"The false discovery rate was held at {levels} with {procedure['knockoffs']} Gaussian "
        "knockoffs for each probe "
        "(Gimenez and Zou 2019)."
    )


def _groups(view: View) -> str:
    kinds = list(view.groups["kind"].unique())
    cuts = [kind.removeprefix("modules_") for kind in kinds if kind_noun(kind) == "module"]
    names = [f"co-expression modules (average linkage, cut at correlations of {listed(cuts)})"] if cuts else []
    names += [
        "genes" if kind == "genes" else f"the gene sets in '{kind}'" for kind in kinds if kind_noun(kind) != "module"
    ]
    if not names:
        return ""
    return (
        f"The same test was applied to the first principal components of {listed(names)}, given all probes outside "
        "each group, with a separate false discovery rate for each kind."
    )


def _names(view: View) -> str:
    named = ["programs"] * bool(len(view.programs))
    named += ["modules"] * ("name" in view.groups and "module" in map(kind_noun, view.groups["kind"].unique()))
    unmatched = [item for note in view.account if note.code == "naming_sets_unmatched" for item in note.items]
    files = [entry for entry in view.settings["groups"] if entry not in BUILT_IN_GROUPS]
    entries = [
        entry for entry in dict.fromkeys([*files, *view.settings.get("gene_sets", [])]) if entry not in unmatched
    ]
    if not (named and entries):
        return ""
    blood = "the blood transcription modules (Li et al. 2014)"
    sets = listed([blood if entry == BLOOD else f"the sets in {Path(entry).name}" for entry in entries])
    return (
        f"{listed(named).capitalize()} were named, without regard to the outcome, by their genes' overlap with {sets} "
        f"(hypergeometric test, q ≤ {MAX_Q})."
    )


def _checks(view: View) -> str:
    codes, sentences = {note.code for note in view.account if not note.cohort}, []
    if codes & {"sex_agrees", "sex_mismatch", "sex_marker_lost"}:
        sentences.append("The recorded sex was compared with the expression of XIST or Y-linked genes.")
    if flagged := int(view.distances.far.sum()):
        matter = codes & {"rests_on_outliers", "findings_rest_on_outliers"}
        again = ", though some results change without them" if matter else ""
        sentences.append(f"Outlying samples ({flagged:,}) were kept in the analysis{again}.")
    return " ".join(sentences)


def _replication(view: View) -> str:
    if not view.cohorts:
        return ""
    cohorts = listed([f"{cohort['name']} ({cohort['samples']:,} samples)" for cohort in view.cohorts])
    return (
        f"For replication in {cohorts}, each cohort was normalized on its own and its probes matched by id or gene "
        "symbol. Each discovery was tested one-sidedly given the covariates available and other discoveries of its "
        "kind, with a false discovery rate for each kind (Benjamini and Hochberg 1995)."
    ) + (" The predictors were applied without refitting." if len(view.prediction) else "")


def _self_check(view: View) -> str:
    check = view.self_check
    if not check:
        return ""
    signals = check.get("kinds", {}).get("signals")
    fewer = f" ({signals['runs']} of each for signals, with shorter chains)" if signals else ""
    of_list = checks_the_list(view)
    above = "above the nominal level" + ("" if of_list else " for at least one kind")
    result = "compatible with the nominal level" if check["passed"] else above
    return (
        f"The error rate{' of the list of findings' * of_list} was checked on {check['runs']} permuted and "
        f"{check['runs']} planted outcomes on the same matrix{fewer}, and was {result}."
    )


def methods_paragraph(view: View) -> str:
    answers = (section.methods for section in sections_of(view).values())
    tests = (_outcome, _neighbourhoods, _test, _groups)
    parts = (_data, _samples, _design, *tests, *answers, _names, _checks, _self_check, _replication)
    return " ".join(filter(None, (part(view) for part in parts)))


def sources(paragraph: str) -> list[str]:
    """Those that it cites."""
    return [source for citation, source in SOURCES.items() if citation in paragraph]

"""The methods of an analysis in short paragraphs, true to the settings that were used, and their sources."""

import math
from pathlib import Path
from typing import Any

from sdaflow.cohort.variables import COHORT
from sdaflow.config.analysis import BLOOD, BUILT_IN_GROUPS, Estimator
from sdaflow.report.findings import COMBINED, replication_name
from sdaflow.report.self_check import self_check_method
from sdaflow.report.view import View, kind_noun
from sdaflow.report.wording import listed, percent
from sdaflow.stats.calibrated import rests_on_few
from sdaflow.stats.design import CLIP, LARGE
from sdaflow.stats.programs import MAX_Q

TAILS_SINCE = 3  # the format of the first results with resampled tails
# By the words that cite each in the paragraph.
SOURCES = {
    "Tian et al. 2014": "Tian L, Alizadeh AA, Gentles AJ, Tibshirani R (2014). A simple method for estimating "
    "interactions between a treatment and a large number of covariates. JASA 109:1517-1532.",
    "MacKinnon and White 1985": "MacKinnon JG, White H (1985). Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties. Journal of Econometrics 29:305-325.",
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
    "Smyth 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential expression in "
    "microarray experiments. Statistical Applications in Genetics and Molecular Biology 3:3.",
    "DerSimonian and Laird 1986": "DerSimonian R, Laird N (1986). Meta-analysis in clinical trials. Controlled "
    "Clinical Trials 7:177-188.",
    "Higgins and Thompson 2002": "Higgins JPT, Thompson SG (2002). Quantifying heterogeneity in a meta-analysis. "
    "Statistics in Medicine 21:1539-1558.",
    "Grambsch and Therneau 1994": "Grambsch PM, Therneau TM (1994). Proportional hazards tests and diagnostics "
    "based on weighted residuals. Biometrika 81:515-526.",
    "Aalen and Johansen 1978": "Aalen OO, Johansen S (1978). An empirical transition matrix for non-homogeneous Markov "
    "chains based on censored observations. Scandinavian Journal of Statistics 5:141-150.",
    "Heinze and Schemper 2002": "Heinze G, Schemper M (2002). A solution to the problem of separation in logistic "
    "regression. Statistics in Medicine 21:2409-2419.",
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
    steps, asked = [_SCALES[view.cohort.scale or "log"]], view.config.get("normalize", {})
    if asked.get("quantile"):
        steps.append("quantile-normalized")
    if view.cohort.batch:
        steps.append(f"adjusted for the mean of each {view.cohort.batch}")
    imputed = any(note.code == "imputed" and note.cohort in ("", *view.pool) for note in view.account)
    return (
        f"{listed(steps)}{' in the first cohort' if view.pool else ''}; {view.adata.n_vars:,} probes passed filtering"
        f"{' in every cohort' if view.pool else ''}"
        f"{', and their missing values were set to the median' if imputed else ''}."
    )


def _question(view: View) -> str:
    title = view.unmodified.title
    asked = f"'s effect on {title} differed by {view.modifier}" if view.modifier else f" was associated with {title}"
    return (
        f"We tested whether each probe{asked} ({view.outcome['type']}; "
        f"{view.adata.n_obs:,} samples) given all other probes"
        f"{' and the covariates ' + listed(view.covariates) if view.covariates else ''}, "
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
    if view.strata:
        sentences.append(f"The analysis was stratified by {view.strata}.")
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


def _outcome(view: View) -> str:
    basis, count = view.settings["question"]["basis"], len(view.outcome["basis"])
    text = view.observed.scoring_text(count, basis, not view.calibrated)
    tested = view.adata.var["tested"]
    by = "Kruskal-Wallis statistic" if not view.has_trend else "absolute Spearman correlation"
    return text if tested.all() else f"{text} The {tested.sum():,} probes with the largest {by} were tested."


def _neighbourhoods(view: View) -> str:
    if view.given_all_others:
        return (
            f"With far more samples than probes, each probe was {_scale(view)} and regressed on all the "
            "others by least squares."
        )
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
    is_applied = view.format_version >= TAILS_SINCE and rests_on_few(view.sliced.scores)
    return (
        "As few samples had the event or the rarer class, small p-values were raised to their resampling tail, by the "
        "saddlepoint approximation (Barndorff-Nielsen 1986). "
    ) * is_applied


def _test(view: View) -> str:
    procedure = view.settings["procedure"]
    levels = listed([percent(level) for level in view.fdr_levels])
    statistic = _STATISTICS.get(procedure["statistic"], "")
    if not view.calibrated:
        draws = (
            ""
            if procedure["statistic"] == "chi2"
            else f", with p-values from {procedure['bootstrap']:,} multiplier bootstrap draws"
        )
        return (
            f"Its residual was tested with the {statistic} statistic{draws}. Probes were selected by "
            f"the knockoff filter with the {procedure['feature_statistic'].replace('_', '-')} statistic at a nominal "
            f"false discovery rate of {levels}."
        )
    if view.modifier:
        tests = "an F-test of the trend"
    elif not statistic and (second := view.observed.curvature_name):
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
    controlled = any(not math.isnan(ratio) for ratio in view.inflation.values())
    finder = "a scaled lasso with forward selection"
    if procedure.get("outcome_set") == "model":
        finder = f"{OUTCOME_MODEL}, followed by a scaled lasso,"
    given = f"those neighbours and for the probes that {finder} found to explain the outcome"
    return (
        f"The probe and the outcome were then adjusted for {'those' if view.given_all_others else given}, and "
        f"compared by {tests}{', under genomic control' if controlled else ''}. {_tails(view)}"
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
    sentences = [
        f"For replication in {cohorts}, each cohort was normalized on its own and its probes matched by id or gene."
    ]
    if replication_name(view):
        sentences.append("Whether a finding held on its own was read off its effect and 95% interval there.")
    if replication_name(view) == COMBINED:
        sentences.append("The cohorts' effects were combined with random effects (DerSimonian and Laird 1986).")
    sentences.append(
        "Whether it added to the others was tested one-sidedly, given the covariates available and the other "
        "discoveries of its kind, with a false discovery rate for each kind (Benjamini and Hochberg 1995)."
    )
    return " ".join(sentences) + " The predictors were applied without refitting." * bool(len(view.prediction))


def _signals(view: View) -> str:
    if not (chains := view.signal_chains):
        return ""
    model = "that model" if view.settings["procedure"].get("outcome_set") == "model" else OUTCOME_MODEL
    return (
        f"Signals are credible sets of correlated probes from {chains['chains']} chains of {model} "
        f"({chains['rounds']:,} rounds{'' if chains['agreed'] else ', after which the chains still disagreed'}), "
        "selected by their Bayesian false discovery rate."
    )


def _programs(view: View) -> str:
    if view.programs.empty:
        return ""
    return (
        f"The {len(view.programs)} leading principal components of the scores were rotated by varimax (Kaiser "
        "1958) into programs. Each was tested by F-tests given the others and any covariates, calibrated by "
        f"{'the moments of their distribution under ' * (view.adata.n_obs > LARGE)}"
        "permutation (Freedman and Lane 1983), at the same false discovery rate (Benjamini and Hochberg 1995)."
    )


def _findings(view: View) -> str:
    if view.gate_p_value is None:
        return ""
    level, has_programs = percent(view.fdr), len(view.programs) > 0
    text = (
        f"Findings were reported only if the Simes combination of all tests (Simes 1986) had a p-value of at most "
        f"{view.fdr:g} (it was {view.gate_p_value:.2g}). The selections{' other than programs' * has_programs} "
        f"were merged where they overlapped, and cut to one list with an estimated false discovery rate of {level}."
    )
    return text + (" A program was listed if it was also selected given that list's lead probes." * has_programs)


def _associations(view: View) -> str:
    if view.associations.empty:
        return ""
    if view.unmodified.linear_terms() is None:
        test = view.unmodified.model_name
    else:
        trend = ", with a mean-variance trend" * (view.cohort.scale == "counts")
        test = f"a moderated {'t' if view.has_trend else 'F'}-test of its normalized values (Smyth 2004){trend}"
    text = (
        f"Each probe was also tested by itself{view.given and view.given + ','} by {test}, at the same false discovery "
        "rate (Benjamini and Hochberg 1995)."
    )
    if view.modifier or view.findings.empty:
        return text
    return (
        f"{text} An associated probe was regressed on all findings together. If they carried at least half of its "
        "covariance with the outcome, the one that carried most was said to account for it."
    )


def _effects(view: View) -> str:
    if view.effects.empty:
        return ""
    effects, scale = view.effects, "tempered" if view.transform == "tempered" else "normal"
    among = "within each cohort" if view.pool else "over all analysed samples"
    intervals = "are Wald's, on the log scale" if view.is_ratio else "come from the t distribution"
    sentences = [
        f"Each finding's effect was estimated by {view.observed.model_name}{view.given}, without correction for its "
        f"selection{', and again in each replication cohort' * bool(view.cohorts)}. It is for one standard "
        f"deviation of the finding's value: a probe's {scale} score, the first principal component of several, or a "
        f"program's score. That standard deviation was taken {among}, before any covariate was allowed for"
        f"{', and afresh in each replication cohort' * bool(view.cohorts)}. The 95% intervals {intervals}."
    ]
    if "penalised" not in effects and effects["separated"].any():  # release 0.3.0
        sentences.append("Where a finding separated the outcome, its log ratio had a normal prior.")
    if any(effects.get("penalised", [])):
        sentences.append(
            "Where an effect was very strong or the samples few, it had Firth's penalty and a profile likelihood "
            "interval (Heinze and Schemper 2002)."
        )
    if effects.filter(["proportional_p_value"]).notna().any(axis=None):
        sentences.append("Proportional hazards were tested by Schoenfeld residuals (Grambsch and Therneau 1994).")
    if effects.filter(["competing_estimate"]).notna().any(axis=None):
        sentences.append("Hazards are cause-specific, and curves are cumulative incidences (Aalen and Johansen 1978).")
    if view.findings["heterogeneity_p_value"].notna().any():
        sentences.append("The pooled cohorts' effects were compared by Cochran's Q (Cochran 1954).")
    if view.findings.filter(["summary_estimate"]).notna().any(axis=None):
        sentences.append(
            "They were also summarised with random effects (DerSimonian and Laird 1986) and I² (Higgins and "
            "Thompson 2002)."
        )
    return " ".join(sentences)


_PARAGRAPHS = {
    "Data": (_data, _samples, _design, _checks),
    "Tests": (_question, _outcome, _neighbourhoods, _test),
    "Groups, signals and programs": (_groups, _signals, _programs, _names),
    "The list of findings": (_findings, self_check_method),
    "Effects": (_effects,),
    "Associations": (_associations,),
    "Replication": (_replication,),
}


def paragraphs(view: View) -> dict[str, str]:
    """By their headings. A section of the page adds its own."""
    texts = {title: " ".join(filter(None, (part(view) for part in parts))) for title, parts in _PARAGRAPHS.items()}
    return {title: text for title, text in texts.items() if text}


def sources(methods: dict[str, str]) -> list[str]:
    """Those that the paragraphs cite."""
    return sorted(source for citation, source in SOURCES.items() if any(citation in text for text in methods.values()))

"""The works that a methods paragraph may cite."""

_JASA = "Journal of the American Statistical Association"
ABADIE, ANDREWS, SDID = "Abadie et al. 2010", "Andrews 2003", "Arkhangelsky et al. 2021"
AUGMENTED, SPILLOVERS = "Ben-Michael et al. 2021", "Cao and Dowd 2019"
CONFORMAL, FIRPO = "Chernozhukov et al. 2021", "Firpo and Possebom 2018"
HSIAO, LI = "Hsiao et al. 2012", "Li 2020"
IMPUTATION, FECT = "Borusyak et al. 2024", "Liu et al. 2024"
REFERENCES = {
    ABADIE: "Abadie, A., Diamond, A. and Hainmueller, J. (2010). Synthetic control methods for "
    "comparative case studies: estimating the effect of California's tobacco control program. "
    f"{_JASA} 105(490), 493–505.",
    ANDREWS: "Andrews, D. W. K. (2003). End-of-sample instability tests. Econometrica 71(6), "
    "1661–1694.",
    SDID: "Arkhangelsky, D., Athey, S., Hirshberg, D. A., Imbens, G. W. and Wager, S. (2021). "
    "Synthetic difference-in-differences. American Economic Review 111(12), 4088–4118.",
    AUGMENTED: "Ben-Michael, E., Feller, A. and Rothstein, J. (2021). The augmented synthetic "
    f"control method. {_JASA} 116(536), 1789–1803.",
    IMPUTATION: "Borusyak, K., Jaravel, X. and Spiess, J. (2024). Revisiting event-study designs: "
    "robust and efficient estimation. Review of Economic Studies 91(6), 3253–3285.",
    SPILLOVERS: "Cao, J. and Dowd, C. (2019). Estimation and inference for synthetic control "
    "methods with spillover effects. Working paper.",
    CONFORMAL: "Chernozhukov, V., Wüthrich, K. and Zhu, Y. (2021). An exact and robust conformal "
    f"inference method for counterfactual and synthetic controls. {_JASA} 116(536), 1849–1864.",
    FIRPO: "Firpo, S. and Possebom, V. (2018). Synthetic control method: inference, sensitivity "
    "analysis and confidence sets. Journal of Causal Inference 6(2), 20160026.",
    HSIAO: "Hsiao, C., Ching, H. S. and Wan, S. K. (2012). A panel data approach for program "
    "evaluation: measuring the benefits of political and economic integration of Hong Kong with "
    "mainland China. Journal of Applied Econometrics 27(5), 705–740.",
    LI: "Li, K. T. (2020). Statistical inference for average treatment effects estimated by "
    f"synthetic control methods. {_JASA} 115(532), 2068–2083.",
    FECT: "Liu, L., Wang, Y. and Xu, Y. (2024). A practical guide to counterfactual estimators for "
    "causal inference with time-series cross-sectional data. American Journal of Political Science "
    "68(1), 160–176.",
}

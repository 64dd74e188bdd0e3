"""The works that reports cite."""

ABADIR_ROCKINGER = (
    "Abadir, K. M. and Rockinger, M. (2003). Density functionals, with an option-pricing application. "
    "Econometric Theory, 778–811. doi:10.1017/S0266466603195047."
)
BREEDEN_LITZENBERGER = (
    "Breeden, D. and Litzenberger, R. (1978). Prices of state-contingent claims implicit in options prices. "
    "The Journal of Business 51, 621–651."
)
GRITH_HAERDLE_PARK = (
    "Grith, M., Härdle, W. K. and Park, J. (2013). Shape invariant modeling of pricing kernels and risk "
    "aversion. Journal of Financial Econometrics. doi:10.1093/jfiec/nbs019."
)
HAERDLE_KLEINOW = (
    "Härdle, W., Kleinow, T., Korostelev, A., Logeay, C. and Platen, E. (2001). Semiparametric diffusion "
    "estimation and application to a stock market index. SFB 373 Discussion Paper 2001,24."
)
HAERDLE_OKHRIN_WANG = (
    "Härdle, W. K., Okhrin, Y. and Wang, W. (2010). Uniform confidence bands for pricing kernels. "
    "SFB 649 Discussion Paper 2010-003, Humboldt University of Berlin."
)
ROOKLEY = (
    "Rookley, C. (1997). Fully exploiting the information content of intra day option quotes: "
    "applications in option pricing and risk management. Manuscript."
)
VEHTARI = (
    "Vehtari, A. et al. (2021). Rank-normalization, folding, and localization: an improved R-hat for "
    "assessing convergence of MCMC. Bayesian Analysis 16(2)."
)
ZHANG_BROOKS_KING = (
    "Zhang, X., Brooks, R. D. and King, M. L. (2007). A Bayesian approach to bandwidth selection for "
    "multivariate kernel regression with an application to state-price density estimation. "
    "Working Paper 11/07, Department of Econometrics and Business Statistics, Monash University."
)

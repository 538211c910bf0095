"""The works that a draft of the methods may cite."""

from typing import NamedTuple


class Reference(NamedTuple):
    authors: str  # each as a surname and initials, with "; " between them
    year: int
    title: str
    source: str

    @property
    def citation(self) -> str:
        first, *others = (author.partition(",")[0] for author in self.authors.split("; "))
        if len(others) > 1:
            return f"{first} et al. {self.year}"
        return f"{' and '.join([first, *others])} {self.year}"

    def __str__(self) -> str:
        *others, last = self.authors.split("; ")
        authors = f"{', '.join(others)} and {last}" if others else last
        return f"{authors} ({self.year}). {self.title}. {self.source}."


class Bibliography:
    """It lists what has been cited, and nothing else."""

    def __init__(self) -> None:
        self._cited: set[Reference] = set()

    def cite(self, *references: Reference) -> str:
        self._cited.update(references)
        return f"({'; '.join(reference.citation for reference in references)})"

    def entries(self) -> list[str]:
        return sorted(map(str, self._cited))


AKAIKE_1974 = Reference(
    "Akaike, H.",
    1974,
    "A new look at the statistical model identification",
    "IEEE Transactions on Automatic Control 19:716–723",
)
ARNASON_1973 = Reference(
    "Arnason, A. N.",
    1973,
    "The estimation of population size, migration rates and survival in a stratified population",
    "Researches on Population Ecology 15:1–8",
)
BONNER_SCHWARZ_2006 = Reference(
    "Bonner, S. J.; Schwarz, C. J.",
    2006,
    "An extension of the Cormack–Jolly–Seber model for continuous covariates with application to "
    "Microtus pennsylvanicus",
    "Biometrics 62:142–149",
)
BROWNIE_1985 = Reference(
    "Brownie, C.; Anderson, D. R.; Burnham, K. P.; Robson, D. S.",
    1985,
    "Statistical inference from band recovery data: a handbook",
    "2nd edition. U.S. Fish and Wildlife Service Resource Publication 156",
)
BROWNIE_1993 = Reference(
    "Brownie, C.; Hines, J. E.; Nichols, J. D.; Pollock, K. H.; Hestbeck, J. B.",
    1993,
    "Capture–recapture studies for multiple strata including non-Markovian transitions",
    "Biometrics 49:1173–1187",
)
BURNHAM_ANDERSON_2004 = Reference(
    "Burnham, K. P.; Anderson, D. R.",
    2004,
    "Multimodel inference: understanding AIC and BIC in model selection",
    "Sociological Methods and Research 33:261–304",
)
CATCHPOLE_MORGAN_1997 = Reference(
    "Catchpole, E. A.; Morgan, B. J. T.",
    1997,
    "Detecting parameter redundancy",
    "Biometrika 84:187–196",
)
CORMACK_1964 = Reference(
    "Cormack, R. M.",
    1964,
    "Estimates of survival from the sighting of marked animals",
    "Biometrika 51:429–438",
)
DEMPSTER_1977 = Reference(
    "Dempster, A. P.; Laird, N. M.; Rubin, D. B.",
    1977,
    "Maximum likelihood from incomplete data via the EM algorithm",
    "Journal of the Royal Statistical Society, Series B 39:1–38",
)
DINSMORE_2002 = Reference(
    "Dinsmore, S. J.; White, G. C.; Knopf, F. L.",
    2002,
    "Advanced techniques for modeling avian nest survival",
    "Ecology 83:3476–3488",
)
GIMENEZ_CHOQUET_2010 = Reference(
    "Gimenez, O.; Choquet, R.",
    2010,
    "Individual heterogeneity in studies on marked animals using numerical integration: "
    "capture–recapture mixed models",
    "Ecology 91:951–957",
)
HORVITZ_THOMPSON_1952 = Reference(
    "Horvitz, D. G.; Thompson, D. J.",
    1952,
    "A generalization of sampling without replacement from a finite universe",
    "Journal of the American Statistical Association 47:663–685",
)
HUGGINS_1989 = Reference(
    "Huggins, R. M.",
    1989,
    "On the statistical analysis of capture experiments",
    "Biometrika 76:133–140",
)
HURVICH_TSAI_1989 = Reference(
    "Hurvich, C. M.; Tsai, C.-L.",
    1989,
    "Regression and time series model selection in small samples",
    "Biometrika 76:297–307",
)
JOLLY_1965 = Reference(
    "Jolly, G. M.",
    1965,
    "Explicit estimates from capture–recapture data with both death and immigration: stochastic "
    "model",
    "Biometrika 52:225–247",
)
KENDALL_1997 = Reference(
    "Kendall, W. L.; Nichols, J. D.; Hines, J. E.",
    1997,
    "Estimating temporary emigration using capture–recapture data with Pollock's robust design",
    "Ecology 78:563–578",
)
LANGROCK_KING_2013 = Reference(
    "Langrock, R.; King, R.",
    2013,
    "Maximum likelihood estimation of mark–recapture–recovery models in the presence of "
    "continuous covariates",
    "Annals of Applied Statistics 7:1709–1732",
)
LEBRETON_1992 = Reference(
    "Lebreton, J.-D.; Burnham, K. P.; Clobert, J.; Anderson, D. R.",
    1992,
    "Modeling survival and testing biological hypotheses using marked animals: a unified approach "
    "with case studies",
    "Ecological Monographs 62:67–118",
)
LINK_BARKER_2005 = Reference(
    "Link, W. A.; Barker, R. J.",
    2005,
    "Modeling association among demographic parameters in analysis of open population "
    "capture–recapture data",
    "Biometrics 61:46–54",
)
OTIS_1978 = Reference(
    "Otis, D. L.; Burnham, K. P.; White, G. C.; Anderson, D. R.",
    1978,
    "Statistical inference from capture data on closed animal populations",
    "Wildlife Monographs 62:1–135",
)
PLEDGER_2000 = Reference(
    "Pledger, S.",
    2000,
    "Unified maximum likelihood estimates for closed capture–recapture models using mixtures",
    "Biometrics 56:434–442",
)
PLEDGER_2003 = Reference(
    "Pledger, S.; Pollock, K. H.; Norris, J. L.",
    2003,
    "Open capture–recapture models with heterogeneity: I. Cormack–Jolly–Seber model",
    "Biometrics 59:786–794",
)
POLLOCK_1985 = Reference(
    "Pollock, K. H.; Hines, J. E.; Nichols, J. D.",
    1985,
    "Goodness-of-fit tests for open capture–recapture models",
    "Biometrics 41:399–410",
)
POLLOCK_1989 = Reference(
    "Pollock, K. H.; Winterstein, S. R.; Bunck, C. M.; Curtis, P. D.",
    1989,
    "Survival analysis in telemetry studies: the staggered entry design",
    "Journal of Wildlife Management 53:7–15",
)
PRADEL_1996 = Reference(
    "Pradel, R.",
    1996,
    "Utilization of capture–mark–recapture for the study of recruitment and population growth rate",
    "Biometrics 52:703–709",
)
PRADEL_2003 = Reference(
    "Pradel, R.; Wintrebert, C. M. A.; Gimenez, O.",
    2003,
    "A proposal for a goodness-of-fit test to the Arnason–Schwarz multisite capture–recapture "
    "model",
    "Biometrics 59:43–53",
)
PRADEL_2005 = Reference(
    "Pradel, R.",
    2005,
    "Multievent: an extension of multistate capture–recapture models to uncertain states",
    "Biometrics 61:442–447",
)
PRADEL_GIMENEZ_LEBRETON_2005 = Reference(
    "Pradel, R.; Gimenez, O.; Lebreton, J.-D.",
    2005,
    "Principles and interest of GOF tests for multistate capture–recapture models",
    "Animal Biodiversity and Conservation 28:189–204",
)
SCHWARZ_1978 = Reference(
    "Schwarz, G.",
    1978,
    "Estimating the dimension of a model",
    "Annals of Statistics 6:461–464",
)
SCHWARZ_1993 = Reference(
    "Schwarz, C. J.; Schweigert, J. F.; Arnason, A. N.",
    1993,
    "Estimating migration rates using tag-recovery data",
    "Biometrics 49:177–193",
)
SCHWARZ_ARNASON_1996 = Reference(
    "Schwarz, C. J.; Arnason, A. N.",
    1996,
    "A general methodology for the analysis of capture–recapture experiments in open populations",
    "Biometrics 52:860–873",
)
SEBER_1965 = Reference(
    "Seber, G. A. F.",
    1965,
    "A note on the multiple-recapture census",
    "Biometrika 52:249–259",
)
TIERNEY_KADANE_1986 = Reference(
    "Tierney, L.; Kadane, J. B.",
    1986,
    "Accurate approximations for posterior moments and marginal densities",
    "Journal of the American Statistical Association 81:82–86",
)
WEI_TANNER_1990 = Reference(
    "Wei, G. C. G.; Tanner, M. A.",
    1990,
    "A Monte Carlo implementation of the EM algorithm and the poor man's data augmentation "
    "algorithms",
    "Journal of the American Statistical Association 85:699–704",
)
WHITE_BURNHAM_1999 = Reference(
    "White, G. C.; Burnham, K. P.",
    1999,
    "Program MARK: survival estimation from populations of marked animals",
    "Bird Study 46:S120–S139",
)

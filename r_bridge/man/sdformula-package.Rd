\name{sdformula-package}
\alias{sdformula-package}
\alias{sdformula}
\docType{package}
\title{Tests of stochastic dominance, monotonicity and conditional independence}
\description{
Each function calls its namesake in the Python package sdformula, with the same arguments, and for
the same \code{rng} returns the same numbers.
}
\section{Formulas}{
\tabular{ll}{
\code{earn ~ age | treat} \tab outcome, covariates and two groups \cr
\code{earn ~ 1 | treat} \tab no covariates \cr
\code{y1 + y2 ~ x} \tab two outcomes on each row; \code{cbind(y1, y2)} is the same \cr
\code{y ~ x | z} \tab monotonicity or independence, given \code{z}
}
R evaluates the variables, in \code{data} and then in the formula's environment, and expands the
terms as for \code{lm}. So \code{factor}, \code{poly}, \code{I(age^2)}, \code{.}, \code{*} and your
own functions work. On the left, \code{+} lists outcomes. \code{lag(y)} is the value in the row
before. Rows with \code{NA} or \code{NaN} in anything used are dropped and counted.

Of two groups the treated is by default the later: 1, \code{TRUE}, a factor's last level, or the
last text in Python's order, which ignores letter case and the locale.

A formula given as text is read by Python's rules, and never evaluated in R.
}
\section{Seeds}{
Without \code{rng}, the seed is drawn from R's generator, so \code{set.seed} repeats a run. A
result's \code{seed}, passed as \code{rng}, repeats it in R or in Python.
}
\section{Errors and warnings}{
They have Python's messages, in R's spelling. An error has the class \code{sdformula_error} and, by its cause,
\code{sdformula_formula_error}, \code{sdformula_data_error}, \code{sdformula_argument_error} or
\code{sdformula_dependency_error}. A warning has the class \code{sdformula_warning} and one
for its kind, such as \code{sdformula_overlap_warning} for Python's \code{OverlapWarning}.
}
\section{Finding Python}{
The first call starts Python through reticulate. It takes the one that you chose with
\code{RETICULATE_PYTHON} or \code{reticulate::use_python}, or else the one that \code{make r} or
\code{python -m sdformula.r --install} recorded, or else reticulate's default.
}
\seealso{
\link{sdformula-tidy} and \link{sdformula-autoplot}, for tables and ggplots of any result.
}
\examples{
set.seed(1)
dominance_test(earn ~ log(age) + factor(married) | treat, nsw(), subset = age < 40)
}

\name{sdformula-estimates}
\alias{sdformula-estimates}
\alias{coef.sdformula_independence_fit}
\alias{vcov.sdformula_independence_fit}
\alias{confint.sdformula_independence_fit}
\alias{tidy.sdformula_independence_fit}
\title{Estimates, their covariance and their intervals}
\description{
R's usual methods for what \code{fit_independence} returns.
}
\usage{
\method{coef}{sdformula_independence_fit}(object, ...)

\method{vcov}{sdformula_independence_fit}(object, ...)

\method{confint}{sdformula_independence_fit}(object, parm, level = 0.95, ...)

\method{tidy}{sdformula_independence_fit}(x, conf.int = FALSE, conf.level = 0.95, ...)
}
\arguments{
\item{object, x}{The fit.}
\item{parm}{The names or positions of the parameters; by default all.}
\item{level, conf.level}{The coverage of the normal intervals.}
\item{conf.int}{Whether to add the intervals.}
\item{...}{Ignored.}
}
\value{
A named vector, a matrix, a matrix with a row for each parameter, and a table with broom's columns.
}
\examples{
set.seed(1)
data <- data.frame(x = runif(80, 1, 3))
data$y <- data$x^2 + rexp(80) / 4
errors <- function(params, data) data$y - data$x^params[["power"]]
fit <- fit_independence(y ~ x, data, model = errors, start = c(power = 1))
coef(fit)
vcov(fit)
confint(fit, level = 0.9)
}

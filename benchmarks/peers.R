# Rscript peers.R PACKAGE WORKLOAD CSV prints the median seconds of a fit, and its log-likelihood.
# nlme is spared the standard errors of its covariance parameters (apVar), which only slow it.
argument <- setNames(commandArgs(trailingOnly = TRUE), c("package", "workload", "csv"))
suppressPackageStartupMessages(library(argument["package"], character.only = TRUE))
study <- transform(read.csv(argument["csv"]), id = factor(id), group = factor(group))
if (argument["workload"] %in% c("trial", "cohort")) study$visit <- factor(study$t)

parabolas <- y ~ 0 + group / (t + I(t^2))
within <- ~ t | id
lean <- list(apVar = FALSE)
marginal <- function(mean, correlation, weights = NULL, method = "ML")
  gls(mean, study, correlation, weights, method = method, control = lean)
mixed <- function(mean, random, correlation = NULL, weights = NULL)
  do.call(lme, list(mean, quote(study), random, correlation, weights, method = "ML", control = lean))

# gnls gets starting values near the truth and, untimed, the tightest tolerance at which it ends.
curve <- function(tolerance)
  gnls(y ~ Linf * (1 - exp(-K * (t - t0))), study, Linf + K + t0 ~ 0 + group,
       c(60, 55, 0.3, 0.4, 0, 0), corAR1(form = within), control = c(lean, nlsTol = tolerance))
ends <- function(tolerance) !inherits(try(curve(tolerance), silent = TRUE), "try-error")
if (argument["workload"] == "fish") tolerance <- Find(ends, c(0.001, 0.01, 0.1, 0.3, 1, 3))

# nlme is given the true values for the trees, and the least-squares spline for the children.
logistic <- function()
  nlme(y ~ top / (1 + exp(rate * (middle - t))), study, top + rate + middle ~ 1,
       top + rate + middle ~ 1 | id, start = c(200, 0.4, 9), control = lean)
age <- study$t - mean(study$t)
basis <- function(x)
  splines::ns(x, knots = quantile(age, 1:4 / 5), Boundary.knots = extendrange(age, f = 0.04))
height <- function(x, ...) rowSums(basis(x) * cbind(...))
sitar <- function()
  nlme(y ~ size + height((age - timing) * exp(intensity), h1, h2, h3, h4, h5), cbind(study, age),
       size + h1 + h2 + h3 + h4 + h5 + timing + intensity ~ 1, size + timing + intensity ~ 1 | id,
       start = c(unname(coef(lm(study$y ~ basis(age)))), 0, 0), control = c(lean, msMaxIter = 100))

fits <- list(
  nlme = alist(
    trial = marginal(y ~ base + group * visit, corSymm(form = within), varIdent(form = ~ 1 | visit), "REML"),
    cohort = marginal(parabolas, corAR1(form = within), varIdent(form = ~ 1 | visit)),
    slopes = mixed(parabolas, within),
    serial = mixed(parabolas, within, corCAR1(form = within)),
    series = mixed(y ~ t, ~ 1 | id, corAR1(form = within)),
    fish = curve(tolerance),
    small = marginal(parabolas, corAR1(form = within)),
    noisy = mixed(parabolas, ~ 1 | id, corExp(c(3, 0.3), within, nugget = TRUE), varExp(form = ~ t)),
    trees = logistic(),
    children = sitar()),
  lme4 = alist(
    slopes = lmer(update(parabolas, ~ . + (t | id)), study, REML = FALSE),
    schools = lmer(update(parabolas, ~ . + (t | id) + (t | school)), study, REML = FALSE)))

once <- function() {
  began <- Sys.time()
  model <<- eval(fits[[argument["package"]]][[argument["workload"]]])
  vcov(model)
  as.double(difftime(Sys.time(), began, units = "secs"))
}
seconds <- Filter(function(first) first > 10, once())
while (sum(seconds) < 3 && length(seconds) < 25) seconds <- append(seconds, once())
cat(sprintf("%.6f %.6f\n", median(seconds), logLik(model)))

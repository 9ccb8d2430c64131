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
mixed <- function(mean, random, correlation = NULL)
  do.call(lme, list(mean, quote(study), random, correlation, method = "ML", control = lean))

# gnls gets starting values near the truth and, untimed, the tightest tolerance at which it ends.
curve <- function(tolerance)
  gnls(y ~ Linf * (1 - exp(-K * (t - t0))), study, Linf + K + t0 ~ 0 + group,
       c(60, 55, 0.3, 0.4, 0, 0), corAR1(form = within), control = c(lean, nlsTol = tolerance))
ends <- function(tolerance) !inherits(try(curve(tolerance), silent = TRUE), "try-error")
if (argument["workload"] == "fish") tolerance <- Find(ends, c(0.001, 0.01, 0.1, 0.3, 1, 3))

fits <- list(
  nlme = alist(
    trial = marginal(y ~ base + group * visit, corSymm(form = within), varIdent(form = ~ 1 | visit), "REML"),
    cohort = marginal(parabolas, corAR1(form = within), varIdent(form = ~ 1 | visit)),
    slopes = mixed(parabolas, within),
    serial = mixed(parabolas, within, corCAR1(form = within)),
    series = mixed(y ~ t, ~ 1 | id, corAR1(form = within)),
    fish = curve(tolerance),
    trees = nlme(y ~ a / (1 + exp(-k * (t - m))), study, a + k + m ~ 1, a + k + m ~ 1 | id,
                 start = c(200, 1, 4), control = lean),
    small = marginal(parabolas, corAR1(form = within))),
  lme4 = alist(slopes = lmer(y ~ 0 + group / (t + I(t^2)) + (t | id), study, REML = FALSE)))

once <- function() {
  began <- Sys.time()
  model <<- eval(fits[[argument["package"]]][[argument["workload"]]])
  vcov(model)
  as.double(difftime(Sys.time(), began, units = "secs"))
}
seconds <- Filter(function(first) first > 10, once())
while (sum(seconds) < 3 && length(seconds) < 25) seconds <- append(seconds, once())
cat(sprintf("%.6f %.6f\n", median(seconds), logLik(model)))

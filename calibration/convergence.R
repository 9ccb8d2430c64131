# Fits each case with nlme's defaults, from the starting values of R's self-starting models.
# Prints a log-likelihood for each case, or nan if there is an error or no end within 30 seconds.
library(nlme)

starts <- list(
  von_bertalanffy = function(d) {
    s <- unname(getInitial(y ~ SSasympOff(t, a, b, c), d))
    c(Linf = s[1], K = exp(s[2]), t0 = s[3])
  },
  logistic = function(d) {
    s <- unname(getInitial(y ~ SSlogis(t, a, b, c), d))
    c(asymptote = s[1], rate = 1 / s[3], location = s[2])
  },
  gompertz = function(d) {
    s <- unname(getInitial(y ~ SSgompertz(t, a, b, c), d))
    c(asymptote = s[1], rate = -log(s[3]), location = log(s[2]) / -log(s[3]))
  },
  logistic4 = function(d) {
    s <- unname(getInitial(y ~ SSfpl(t, a, b, c, e), d))
    c(lower = s[1], upper = s[2], rate = 1 / s[4], location = s[3])
  }
)
curves <- list(
  von_bertalanffy = y ~ Linf * (1 - exp(-K * (t - t0))),
  logistic = y ~ asymptote / (1 + exp(-rate * (t - location))),
  gompertz = y ~ asymptote * exp(-exp(-rate * (t - location))),
  logistic4 = y ~ lower + (upper - lower) / (1 + exp(-rate * (t - location)))
)

fit <- function(d) {
  start <- starts[[d$curve[1]]](d)
  fixed <- as.formula(paste(paste(names(start), collapse = "+"), "~ 1"))
  random <- as.formula(paste(d$random[1], "~ 1 | id"))
  control <- nlmeControl(apVar = FALSE)
  as.numeric(logLik(do.call(nlme, list(curves[[d$curve[1]]], d, fixed, random, start = start, control = control))))
}

cases <- read.csv(commandArgs(TRUE)[1])
for (d in split(cases, cases$case)) {
  # nlme can loop for ever in compiled code, so each fit has a process of its own.
  job <- parallel::mcparallel(suppressWarnings(fit(d)), silent = TRUE)
  llf <- parallel::mccollect(job, wait = FALSE, timeout = 30)[[1]]
  if (is.null(llf)) {
    tools::pskill(job$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(job))
  }
  cat(if (is.numeric(llf)) format(llf, digits = 12) else "nan", "\n")
}

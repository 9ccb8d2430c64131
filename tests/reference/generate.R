# Writes figures.json, the figures from R that the tests compare with.
# From the project's root: Rscript tests/reference/generate.R
for (p in c("nlme", "lme4", "lmerTest", "pbkrtest", "emmeans", "clubSandwich", "jsonlite"))
  suppressMessages(library(p, character.only = TRUE))

dogs <- read.csv("datasets/dogs.csv", stringsAsFactors = TRUE)
dogs <- subset(dogs, !(dog %% 3 == 0 & minutes >= 9) & !(dog %% 5 == 0 & minutes == 3))
dogs <- transform(dogs, w = 1 + (dog * minutes) %% 4 / 2, k = (minutes + 1) / 2,
                  side = factor(ifelse(dog %% 2 == 1, "left", "right")))
hake <- read.csv("datasets/hake.csv", stringsAsFactors = TRUE)
mice <- read.csv("datasets/mice.csv")
f <- potassium ~ group + minutes
tight <- glsControl(tolerance = 1e-10, msTol = 1e-12, msMaxIter = 500)
out <- list(versions = sapply(c("nlme", "lme4", "lmerTest", "pbkrtest", "emmeans", "clubSandwich"),
                              function(p) as.character(packageVersion(p)), simplify = FALSE))

record <- function(m, b = coef(m)) list(llf = as.numeric(logLik(m)), params = unname(b),
                                        bse = unname(sqrt(diag(as.matrix(vcov(m))))))
g <- function(cor, weights = NULL) record(gls(f, dogs, cor, weights, control = tight))
l <- function(random, cor, ...) {
  m <- lme(f, dogs, random, cor, ..., control = lmeControl(msMaxIter = 500, msTol = 1e-12))
  record(m, fixef(m))
}
by_time <- varIdent(form = ~ 1 | k)
out$reml <- list(
  "cs" = g(corCompSymm(form = ~ 1 | dog)),
  "csh" = g(corCompSymm(form = ~ 1 | dog), by_time),
  "ar1" = g(corAR1(form = ~ k | dog)),
  "arh1" = g(corAR1(form = ~ k | dog), by_time),
  "ar2" = g(corARMA(form = ~ k | dog, p = 2)),
  "arma11" = g(corARMA(form = ~ k | dog, p = 1, q = 1)),
  "toep" = g(corARMA(form = ~ k | dog, p = 6)),
  "un" = g(corSymm(form = ~ k | dog), by_time),
  "markov" = g(corCAR1(form = ~ minutes | dog)),
  "weighted markov" = g(corCAR1(form = ~ minutes | dog), varFixed(~ I(1 / w))),
  "ar1 by side" = g(corAR1(form = ~ k | dog), varIdent(form = ~ 1 | side)),
  "diagonal" = l(list(dog = pdDiag(~ minutes)), NULL),
  "weighted intercept ar1" = l(~ 1 | dog, corAR1(form = ~ k | dog), weights = varFixed(~ I(1 / w))))

exact <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
centred <- transform(dogs, minutes = minutes - mean(minutes))
m <- lmer(potassium ~ group * minutes + side + (minutes | dog), dogs, weights = w, control = exact)
rows <- diag(9)[7:9, ]
joint <- contest(m, rows)
out$lmer <- list(df = unname(coef(summary(m))[, "df"]), F = joint$`F value`, df_denom = joint$DenDF,
                 effects = unname(as.matrix(ranef(m)$dog[1:3, ])),
                 effects_cov = attr(ranef(m)$dog, "postVar")[, , 1], fitted = unname(fitted(m)[1:5]))
type3 <- anova(update(m, data = centred))
out$type3 <- list(terms = rownames(type3), F = type3$`F value`, df_denom = type3$DenDF)
means <- emmeans(m, ~ group | minutes, at = list(minutes = 13), lmer.df = "satterthwaite")
out$means <- as.list(summary(means))[c("emmean", "SE", "df")]
for (a in c("tukey", "holm", "bonferroni"))
  out$pairs[[a]] <- as.list(summary(pairs(means, adjust = a), infer = TRUE))[c("estimate", "p.value", "upper.CL")]

# pbkrtest uses the expected information, which equals the observed in this balanced design.
dental <- read.csv("datasets/dental.csv", stringsAsFactors = TRUE)
b <- lme4::lmer(distance ~ sex * age + (age | child), dental, control = exact)
kr <- KRmodcomp(b, diag(4)[c(2, 4), ])$test
out$kenward_roger <- list(F = kr$stat[1], df_denom = kr$ddf[1])

s <- gls(f, dogs, corCAR1(form = ~ minutes | dog), varFixed(~ I(1 / w)), control = tight)
for (type in c("CR0", "CR2", "CR3")) {
  V <- vcovCR(s, type = type)
  single <- coef_test(s, V)
  joint <- Wald_test(s, constrain_zero(2:4), V, test = "HTZ")
  out$sandwich[[type]] <- list(bse = single$SE, df = single$df_Satt, F = joint$Fstat, df_denom = joint$df_denom)
}
out$normalized <- unname(resid(s, type = "normalized")[1:10])
ci <- intervals(gls(f, dogs, corAR1(form = ~ k | dog), control = tight))
out$intervals <- unname(rbind(ci$sigma, ci$corStruct)[, c(1, 3)])

fine <- nls.control(tol = 1e-7)
n <- nls(length ~ L * (1 - exp(-K * (age - t0))), hake, list(L = 58, K = 0.3, t0 = 0), weights = n)
out$nls <- c(record(n), list(profile = unname(suppressMessages(confint(n)))))
out$nls_log <- record(nls(log(length) ~ log(L * (1 - exp(-K * (age - t0)))), hake, list(L = 58, K = 0.3, t0 = 0), fine))
n <- gnls(weight ~ A / (1 + exp(-r * (day - m))), mice, start = c(A = 1, r = 0.2, m = 8),
          correlation = corCAR1(form = ~ day | mouse), control = gnlsControl(nlsTol = 1e-3))
out$gnls <- record(n)
writeLines(toJSON(out, auto_unbox = TRUE, digits = 10, pretty = TRUE), "tests/reference/figures.json")

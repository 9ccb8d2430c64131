# Writes translations.json: the REML likelihoods of models that docs/coming-from.md translates.
# From the project's root: Rscript tests/reference/translations.R
for (p in c("nlme", "lme4", "jsonlite")) suppressMessages(library(p, character.only = TRUE))

dogs <- read.csv("datasets/dogs.csv")
dogs <- transform(dogs, pen = factor(dog %/% 3), dog = factor(dog), phase = factor(minutes %/% 5))
f <- potassium ~ minutes
fits <- list(
  corGaus = gls(f, dogs, corGaus(c(3, 0.2), ~ minutes | dog, nugget = TRUE)),
  corExp = gls(f, dogs, corExp(c(3, 0.2), ~ minutes | dog, nugget = TRUE)),
  varPower = gls(f, dogs, weights = varPower(form = ~ minutes)),
  varExp = gls(f, dogs, weights = varExp(form = ~ minutes)),
  `varPower of the mean` = gls(f, dogs, weights = varPower()),
  pdIdent = lme(f, dogs, list(dog = pdIdent(~ 0 + phase))),
  pdCompSymm = lme(f, dogs, list(dog = pdCompSymm(~ 0 + phase))),
  pdBlocked = lme(f, dogs, list(dog = pdBlocked(list(~ 1, ~ 0 + minutes)))),
  uncorrelated = lmer(potassium ~ minutes + (minutes || dog), dogs),
  `within subjects` = lmer(potassium ~ minutes + (1 | dog / phase), dogs),
  `within clusters` = lmer(potassium ~ minutes + (1 | pen / dog), dogs),
  `slopes of clusters` = lmer(potassium ~ minutes + (minutes | pen) + (1 | pen:dog), dogs))
out <- lapply(fits, function(fit) as.numeric(logLik(fit)))
writeLines(toJSON(out, auto_unbox = TRUE, digits = 6, pretty = TRUE), "tests/reference/translations.json")

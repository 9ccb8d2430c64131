# Writes nested.json: lmerTest and emmeans on fixed factors that are nested. Run from the root.
library(lmerTest)
library(emmeans)

dogs <- subset(read.csv("datasets/dogs.csv"), !(dog %% 3 == 0 & minutes >= 9))
dogs$t <- dogs$minutes - mean(dogs$minutes)
dogs$kind <- ifelse(dogs$group == "control", "control", "operated")
# Seven pens, two of them the controls'.
dogs$pen <- paste0(dogs$group, ifelse(dogs$group == "sympathectomy", 0, dogs$dog %% 2))
dogs$half <- factor(dogs$dog %% 2)

tests <- function(table) as.list(setNames(table[["F.ratio"]], table[["model term"]]))
fit <- lmer(potassium ~ (kind / pen) * t + (1 | dog), dogs)
means <- function(by, ...) {
  summary(emmeans(fit, by, lmer.df = "satterthwaite", ...))[c("emmean", "SE", "df")]
}
whole <- lmer(potassium ~ group / half + t + (1 | dog), dogs)
figures <- list(
  tests = tests(joint_tests(fit, lmer.df = "satterthwaite")),
  kinds = means("kind"),
  overall = means(~1),
  proportional = means("kind", weights = "cells"),
  slopes = summary(emtrends(fit, "kind", "t", lmer.df = "satterthwaite"))[c("t.trend", "SE")],
  complete = tests(joint_tests(whole, lmer.df = "satterthwaite"))
)
jsonlite::write_json(figures, "tests/reference/nested.json", digits = 8, auto_unbox = TRUE, dataframe = "columns", pretty = TRUE)

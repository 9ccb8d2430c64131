# Writes questions.json. Run from the repository's root: Rscript tests/reference/questions.R
suppressMessages({library(lmerTest); library(emmeans); library(splines)})
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
dogs <- read.csv("datasets/dogs.csv")
dogs <- subset(dogs, !(dog %% 3 == 0 & minutes >= 9) & !(dog %% 5 == 0 & minutes == 3))
dogs <- transform(dogs, group = factor(group), side = ifelse(dog %% 2, "left", "right"))

spline <- lmer(potassium ~ group * bs(minutes, knots = 6) + side + (1 | dog), dogs)
visits <- lmer(potassium ~ group * factor(minutes) + side + (1 | dog), dogs)
logged <- lmer(log(potassium) ~ group * minutes + side + (1 | dog), dogs)
means <- emmeans(visits, ~ group | minutes)
set.seed(1)
tables <- list(
  slopes = emtrends(spline, ~ minutes * group, "minutes", at = list(minutes = c(2, 9)), delta.var = 1e-6),
  proportional = emmeans(visits, ~ side, weights = "proportional"),
  consecutive = contrast(emmeans(visits, ~ minutes | group), "consec"),
  interaction = contrast(emmeans(visits, ~ minutes * group), interaction = "trt.vs.ctrl"),
  trapezoids = contrast(emmeans(visits, ~ minutes | group), list(area = c(0, 1, 2, 2, 2, 1, 0))),
  dunnett = summary(contrast(means, "trt.vs.ctrl", adjust = "mvt"), infer = TRUE),
  response = emmeans(logged, ~ group, type = "response"),
  differences = pairs(regrid(emmeans(logged, ~ group)))
)
column <- function(table, names) {
  values <- table[[intersect(names, colnames(table))[1]]]
  paste0("[", paste(signif(as.numeric(values), 8), collapse = ", "), "]")
}
wanted <- list(estimate = c("estimate", "emmean", "response", "minutes.trend"), se = "SE", df = "df")
lines <- sapply(names(tables), function(name) {
  table <- as.data.frame(tables[[name]])
  if (name %in% c("dunnett", "response")) wanted$upper <- "upper.CL"
  if (name == "dunnett") wanted$pvalue <- "p.value"
  cells <- sprintf('  "%s": %s', names(wanted), sapply(wanted, column, table = table))
  sprintf(' "%s": {\n%s\n }', name, paste(cells, collapse = ",\n"))
})
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/questions.json")

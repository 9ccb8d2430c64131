# Writes classical.json: car's repeated-measures ANOVA, and nlme's fits of single subjects.
# From the project's root: Rscript tests/reference/classical.R
for (p in c("car", "nlme", "jsonlite")) suppressMessages(library(p, character.only = TRUE))

# The first six times are read as two phases of three, to have two factors of each kind.
dogs <- subset(read.csv("datasets/dogs.csv", stringsAsFactors = TRUE), minutes < 13)
wide <- reshape(dogs, direction = "wide", idvar = c("dog", "group"), timevar = "minutes")
wide$side <- factor(wide$dog %% 2)
Y <- as.matrix(wide[grep("potassium", names(wide))])
cells <- data.frame(phase = gl(2, 3), step = gl(3, 1, 6))
fit <- lm(Y ~ group * side, wide, contrasts = list(group = contr.sum, side = contr.sum))
s <- suppressWarnings(summary(Anova(fit, idata = cells, idesign = ~ phase * step, type = 3),
                              multivariate = FALSE))
by_row <- function(table) apply(unclass(table), 1, unname, simplify = FALSE)

mice <- read.csv("datasets/mice.csv")
curves <- coef(nlsList(weight ~ SSlogis(day, Asym, xmid, scal) | mouse, mice))
out <- list(tests = by_row(s$univariate.tests), sphericity = by_row(s$sphericity.tests),
            corrections = by_row(s$pval.adjustments), logistic = by_row(as.matrix(curves)))
writeLines(toJSON(out, digits = NA), "tests/reference/classical.json")

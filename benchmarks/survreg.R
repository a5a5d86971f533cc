# Fit each sample of a one-shot test with survreg; write the estimates and the seconds taken.
library(survival)
files <- commandArgs(trailingOnly = TRUE)
plan <- read.csv(files[1])
samples <- as.matrix(read.csv(files[2]))
none <- rep(NA, nrow(plan))
both <- rbind(plan, plan)
both$lifetime <- Surv(c(none, plan$time), c(plan$time, none), type = "interval2")
fit <- function(failed) {
  both$count <- c(failed, plan$tested - failed)
  result <- survreg(lifetime ~ x1 + x2, both[both$count > 0, ], weights = count)
  c(coef(result), -log(result$scale))
}
invisible(fit(samples[1, ]))
seconds <- system.time(estimates <- t(apply(samples, 1, fit)))[["elapsed"]]
write.csv(estimates, files[3], row.names = FALSE)
cat(seconds)

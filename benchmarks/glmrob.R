# Fit each sample with robustbase::glmrob; write log B10 at stress 25 with its standard error, and
# print the seconds taken. A Weibull is a binomial model with the complementary log-log link.
suppressMessages(library(robustbase))
files <- commandArgs(trailingOnly = TRUE)
plan <- read.csv(files[1])
samples <- as.matrix(read.csv(files[2]))
fit <- function(failed) {
  plan$counts <- cbind(failed, plan$tested - failed)
  suppressWarnings(glmrob(counts ~ stress + log(time), binomial("cloglog"), plan))
}
b10 <- function(result) {
  if (!result$converged) return(c(NA, NA))
  b <- coef(result)
  value <- (log(-log(0.9)) - b[1] - 25 * b[2]) / b[3]
  slope <- -c(1, 25, value) / b[3]
  c(value, sqrt(slope %*% vcov(result) %*% slope))
}
invisible(fit(samples[1, ]))
seconds <- system.time(results <- apply(samples, 1, fit))[["elapsed"]]
write.csv(t(sapply(results, b10)), files[3], row.names = FALSE)
cat(seconds)

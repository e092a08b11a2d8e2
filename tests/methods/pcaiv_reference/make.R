# Writes two synthetic tables and what R finds in them. Run in this folder: Rscript make.R
library(ade4)
library(jsonlite)
set.seed(1)

grid <- expand.grid(month = 1:6 * 2, year = 2001:2005, port = c("north", "south"))
for (name in c("a", "b", "c", "d")) {
  signal <- rnorm(1) * (grid$port == "north") + rnorm(1) * (grid$year - 2003) / 2 +
    rnorm(1) * cos(2 * pi * (grid$month + rnorm(1, 0, 3)) / 12)
  grid[[name]] <- round(exp(3 + signal / 2 + rnorm(nrow(grid), 0, 0.3)), 2)
}
grid$wind <- round(rnorm(nrow(grid)) + sin(2 * pi * grid$month / 12), 2)
write.csv(grid, "balanced.csv", row.names = FALSE, quote = FALSE)
uneven <- grid[c(sample(60, 52), sample(60, 14)), ]
uneven[c("a", "b", "c", "d")] <- round(uneven[c("a", "b", "c", "d")] * exp(rnorm(264, 0, 0.2)), 2)
write.csv(uneven, "unbalanced.csv", row.names = FALSE, quote = FALSE)

terms <- c("port", "year", "month", "port:year", "port:month", "year:month", "port:year:month")

analyse <- function(file, scale) {
  data <- read.csv(file)
  factors <- data.frame(lapply(data[c("port", "year", "month")], factor))
  pca <- dudi.pca(log1p(data[c("a", "b", "c", "d")]), scale = scale, scannf = FALSE, nf = 2)
  found <- list()
  for (index in seq_along(terms)) {
    # The instruments of a term are what its columns add to those of the earlier terms.
    before <- qr(model.matrix(reformulate(c("1", terms[seq_len(index - 1)])), factors))
    added <- svd(qr.resid(before, model.matrix(reformulate(terms[1:index]), factors)))
    instruments <- added$u[, added$d > 1e-8, drop = FALSE]
    result <- pcaiv(pca, data.frame(instruments), scannf = FALSE, nf = 2)
    found[[gsub(":", " x ", terms[index])]] <- list(
      freedom = ncol(instruments), eigenvalues = I(result$eig),
      loadings = result$co[, 1], scores = result$li[, 1],
      wind = cor(qr.fitted(qr(instruments), data$wind), result$li[, 1])
    )
  }
  model <- lm(as.matrix(pca$tab) ~ port + poly(year, 2) + cos(pi * month / 6) + sin(pi * month / 6), data)
  list(
    terms = found,
    month_alone = pcaiv(pca, factors["month"], scannf = FALSE)$eig,
    log_determinant = log(det(crossprod(residuals(model)) / nrow(data)))
  )
}

values <- list(
  ade4 = as.character(packageVersion("ade4")),
  balanced = analyse("balanced.csv", TRUE),
  unbalanced = analyse("unbalanced.csv", TRUE),
  unscaled = analyse("balanced.csv", FALSE)
)
write_json(values, "values.json", digits = NA, auto_unbox = TRUE)

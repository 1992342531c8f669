# Writes the files in this folder: Rscript make.R
values <- matrix(c(1.5, 2, NA, 4, 5, 6), 3, dimnames = list(c("g1", "gé2", "g3"), c("A", "B")))
saveRDS(values, "matrix.rds")
counts <- matrix(c(1L, NA, 3L, 4L, 5L, 6L), 3, dimnames = dimnames(values))
saveRDS(data.frame(symbol = c("X", NA, "Z"), counts), "frame.rds", compress = "xz")
people <- data.frame(
  id = c("B", "A"),
  order = 1:2,
  stage = factor(c("II", NA), levels = c("I", "II")),
  smoker = c(TRUE, NA),
  seen = as.Date(c("2020-01-15", NA)),
  drawn = as.POSIXct(c("2020-01-15 23:30", NA), tz = "America/New_York")
)
save(values, people, file = "workspace.rda", compress = "bzip2")
saveRDS(unname(values), "unnamed.rds", version = 2)
# The shape of Bioconductor's class, which is all that the message rests on.
setClass("ExpressionSet", representation(values = "matrix"))
saveRDS(new("ExpressionSet", values = values), "expression_set.rds")
saveRDS(list(abundance = values, counts = counts), "list.rds", ascii = TRUE)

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
typed <- data.frame(
  id = LETTERS[1:4],
  site = factor(c(10, 2, 2, NA)),
  grade = factor(c("low", "high", "mid", "low"), levels = c("low", "mid", "high"), ordered = TRUE),
  ends = as.Date(c("9999-12-31", "1500-01-02", NA, NA)),
  never = as.Date(c(Inf, 0, 1e9, NA)),
  zoned = .POSIXct(0, tz = "No/Where")
)
typed$z <- scale(c(1, 3, 5, NA))
typed$pair <- matrix(1:8, 4)
saveRDS(typed, "typed.rds")

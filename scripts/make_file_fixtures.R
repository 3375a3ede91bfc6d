# Write the files under tests/pymed/data/saved_by_r. Run it from the project's root.
# They hold R's classes and objects, which no Python library can write.
library(haven)
setwd("tests/pymed/data/saved_by_r")

classes <- data.frame(plain = c(1L, NA, 3L, 4L), truth = c(TRUE, NA, FALSE, TRUE), counted = 1:4)
classes$spelled <- as.character(c(1.5, 2, NA, 100000))
classes$sorted <- sort(c(4, 2, 3, 1))
classes$long <- bit64::as.integer64(c("59", NA, "-1", "9007199254740993"))
classes$scaled <- scale(c(1, 1, 1, 5))
classes$kept_na <- addNA(factor(c("b", NA, "a", "b"), c("b", "a")))
classes$graded <- ordered(c("low", "high", NA, "low"), c("low", "high"))
classes$region <- labelled(c(2, 1, tagged_na("a"), 2), c(South = 2, North = 1, Gone = tagged_na("a")))
classes$age <- labelled_spss(c(40, 999, -3, 61), c(Refused = 999), 999, c(-9, -1))
classes$sex <- labelled_spss(c("m", "f", "x", ""), c(Man = "m", Woman = "f"), "x")
classes$foreign <- structure(c(1, 2, 2, 1), value.labels = c(Drug = "2", Placebo = "1"))
classes$described <- structure(c(1, 2, 3, 4), label = "A score", class = c("labelled", "numeric"))
classes$as_is <- I(c(1, 2, 3, 4))
classes$day <- as.Date("1970-01-01") + 0:3
classes$town <- c("Łódź", iconv("Genève", "UTF-8", "latin1"), NA, "a \"b\"? \\c")
classes$unknown <- structure(c(1, 2, 3, 4), class = "packed_bits")
classes$wide <- matrix(1:8, 4)
classes$listed <- list(1, 2:3, "a", NULL)
classes$nested <- data.frame(x = 1:4, y = 1:4)
classes$imaginary <- complex(real = 1:4, imaginary = 1)
saveRDS(classes, "classes.rds")
saveRDS(classes, "classes_version_2.rds", version = 2, compress = "bzip2")
writeBin(memCompress(serialize(classes, NULL, xdr = FALSE), "xz"), "classes_little_endian.rds")

# The data frame comes last, so that every other object must be read past correctly.
trial <- data.frame(x = c(1, 2, 3, 4), y = c(0, 1, 0, 1))
fit <- lm(y ~ x, trial)
compiled <- compiler::cmpfun(function(p, ...) if (p > 0) sapply(p, function(q) log(q / (1 - q))))
in_base <- function(x) x
environment(in_base) <- .BaseNamespaceEnv
places <- list(new.env(), asNamespace("stats"), emptyenv(), methods::new("externalptr"), sum, `if`)
bytes <- as.raw(1:3)
formal <- methods::setClass("Score", representation(value = "numeric"))(value = 1)
long_formula <- reformulate(paste0("x", 1:600))
for (number in 1:600) assign(paste0("v", number), number)
saved <- c(
  "fit", "compiled", "in_base", "places", "bytes", "formal", "long_formula", paste0("v", 1:600),
  "trial"
)
save(list = saved, file = "workspace.RData", compress = "xz")
save(list = saved, file = "workspace_ascii.RData", ascii = TRUE, compress = "xz")
saveRDS(list(first = trial, second = trial[1:2, ], note = "two waves"), "list.rds")

# Text as an R on Russian Windows saved it, with nothing to say which code page it is in.
in_cp1251 <- function(text) vapply(iconv(text, "UTF-8", "cp1251", toRaw = TRUE), rawToChar, "")
towns <- data.frame(town = factor(1:3, labels = in_cp1251(c("Москва", "Новосибирск", "Казань"))))
saveRDS(towns, "code_page.rds", version = 2)

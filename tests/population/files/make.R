# Writes the files of this folder, which Python cannot write. The values are made up.
library(haven)
homes <- data.frame(label = c("Zoë", "Ann", "Bo"), a = c(1.5, 0.5, 1), k = c(2L, 1L, 3L))
write_sas(homes, "homes.sas7bdat")
coded <- tibble::tibble(
  a = labelled(c(1.5, -1, 0.5, 1, 7, 7), c("No answer" = -1)),
  k = labelled_spss(c(2L, 5L, 1L, 3L, 99L, NA), c("Refused" = 99L), na_values = 99L),
  label = factor(c("Zoë", NA, "Ann", "Bo", "x", "y"))
)
large <- data.frame(a = bit64::as.integer64(c("5000000000", NA)), k = factor(c("2.5", "1.5")))
fit <- lm(a ~ k, homes)
save(homes, coded, large, fit, file = "several.RData", compress = "xz")

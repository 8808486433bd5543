test_that("every type of NA drops its row", {
  men$count <- men$education
  men$wed <- men$married == 1
  men$word <- c("NA", "b", "")[match(men$region, c(2, 7, 11))]
  men$level <- factor(men$black)
  formula <- earn ~ age + count + wed + word + level | treat
  holes <- men
  holes$earn[1:2] <- c(NA, NaN)
  holes$count[3] <- holes$wed[4] <- holes$word[5] <- holes$level[6] <- holes$treat[7] <- NA
  result <- quick(formula, holes)
  expect_identical(result$n_dropped, 7L)
  expect_same(result, quick(formula, men[-(1:7), ]))
  expect_error(quick(formula, holes, missing = "raise"), "'wed' in 1", class = "sdformula_error")
})

test_that("groups keep their labels and a factor's order", {
  treated <- function(group) {
    dominance_test(earn ~ 1 | group, men, n_resamples = 1)$settings$treated
  }
  words <- ifelse(men$treat == 1, "a\u00f1o", "b")
  expect_identical(treated(men$treat == 1), TRUE)
  expect_identical(treated(words), "b")
  expect_identical(treated(factor(words, c("unused", "b", "a\u00f1o"))), "a\u00f1o")
  expect_identical(treated(factor(iconv(words, "UTF-8", "latin1"), c("b", "a\u00f1o"))), "a\u00f1o")
  expect_identical(treated(addNA(factor(ifelse(men$treat == 1, NA, "b")))), "<NA>")
  dates <- as.Date("2020-01-01") + men$treat
  expect_identical(as.Date(treated(dates)), as.Date("2020-01-02"))
})

test_that("data may be a tibble, a list, a matrix or an environment", {
  wanted <- quick(earn ~ age | treat)
  for (data in list(tibble::as_tibble(men), as.list(men), as.matrix(men), list2env(men))) {
    expect_same(quick(earn ~ age | treat, data), wanted)
  }
})

test_that("a column that cannot cross matters only if it is used", {
  men$nested <- as.list(men$age)
  men$scaled <- scale(men$age)
  expect_match(quick(earn ~ scaled | treat, men)$null_hypothesis, "for scaled.", fixed = TRUE)
  expect_error(quick(earn ~ nested | treat, men), "nested must", class = "sdformula_data_error")
})

test_that("a file is read in the columns that are used, whatever their letter case", {
  path <- tempfile(fileext = ".csv")
  saved <- with(men, data.frame(Earn = round(earn), AGE = age, treat, w = education, junk = age))
  saved$junk[5] <- "stray"
  write.csv2(saved, path, row.names = FALSE)
  expect_same(
    quick(earn ~ log(age) | treat, path, subset = age > 18, weights = "w"),
    quick(round(earn) ~ log(age) | treat, subset = age > 18, weights = education)
  )
  expect_same(quick("earn ~ age | treat", path), quick(round(earn) ~ age | treat))
  expect_error(quick(ern ~ age | treat, path), "Did you mean 'Earn'")
})

test_that("a table comes back with its types and its missing values", {
  path <- tempfile(fileext = ".csv")
  writeLines(c("x,word,id", "1.5,a,3000000000", "NA,,2", "-2,b,1"), path)
  table <- read_table(path)
  expect_identical(table$x, c(1.5, NA, -2))
  expect_identical(as.character(table$word), c("a", NA, "b"))
  expect_identical(table$id, c(3e9, 2, 1))
  expect_identical(dim(table), c(3L, 3L))
})

test_that("vectors keep their length, and ranges their open ends", {
  expect_identical(pava(5), 5)
  expect_identical(pava(numeric()), numeric())
  expect_identical(pava(c(a = 1L, b = 3L, c = 2L)), c(1, 2.5, 2.5))
  expect_identical(concave_majorant(0:2, c(0, 0, 2)), c(0, 1, 2))
  expect_error(pava(c(1L, NA)), "none missing", class = "sdformula_data_error")
  expect_error(pava(c("1", "2")), "real numbers", class = "sdformula_data_error")
  wanted <- quick(earn ~ 1 | treat, y_range = c(5000, Inf))
  expect_same(quick(earn ~ 1 | treat, y_range = c(5000, NA)), wanted)
  expect_same(quick(earn ~ 1 | treat, y_range = quantile(c(5000, 1e6), 0:1)), wanted)
})

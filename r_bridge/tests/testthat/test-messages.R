message_of <- function(code) tryCatch(code, condition = conditionMessage)

test_that("advice and values are spelled as R spells them", {
  men$word <- as.character(men$age)
  expect_match(message_of(quick(earn ~ word | treat, men)), "write factor(word)", fixed = TRUE)
  expect_match(message_of(quick("earn ~ word | treat", men)), "write C(word)", fixed = TRUE)
  expect_match(
    message_of(conditional_independence_test(earn ~ treat | age, men, rectangles = c(1, NA))),
    "as in list(age = c(2, 2)); got c(1, NA).",
    fixed = TRUE
  )
  expect_match(message_of(pava(1, increasing = 3)), "must be TRUE or FALSE", fixed = TRUE)
  expect_match(message_of(pava(1, increasing = "True")), "got 'True'", fixed = TRUE)
  outcomes <- potential_outcomes(earn ~ 1 | treat, men, n_resamples = 19)
  expect_match(message_of(qte(outcomes, c("a", "b"))), "got text.", fixed = TRUE)
  expect_match(message_of(quick(earn ~ age | treat, learner = lm)), "got a function.", fixed = TRUE)
  expect_match(message_of(cdf(outcomes, levl = 0.9)), "^There is no argument 'levl'. Did you mean")
})

test_that("logicals read TRUE in a result, and the user's labels stay as they are", {
  men$trained <- men$treat == 1
  result <- conditional_dominance_test(earn ~ age | trained, men, n_resamples = 19)
  expect_named(result$group_sizes, c("trained = TRUE", "trained = FALSE"))
  expect_false(any(grepl("True|False", c(capture.output(result), summary(result, alpha = 0.1)))))

  men$claim <- ifelse(men$trained, "True", "None")
  result <- dominance_test(earn ~ 1 | claim, men, n_resamples = 19)
  expect_named(result$group_sizes, c("claim = True", "claim = None"))
  expect_match(summary(result, alpha = 0.1), "claim = True")
  expect_match(
    message_of(dominance_test(earn ~ 1 | claim, men, treated = "C(x)")),
    "treated='C(x)' is not among the labels of claim: 'None', 'True'.",
    fixed = TRUE
  )
})

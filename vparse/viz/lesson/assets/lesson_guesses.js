// Questions that keep their answers back until the student has guessed.

for (const question of document.querySelectorAll(".guess")) {
  const options = [...question.querySelectorAll("button")];
  const outcome = question.querySelector(".outcome");
  for (const option of options) {
    option.addEventListener("click", () => {
      const right = options[question.dataset.right];
      for (const each of options) each.setAttribute("aria-pressed", each === option);
      right.classList.add("right");
      outcome.querySelector(".mark").textContent = option === right ? "Right." : `No: ${right.textContent}.`;
      outcome.hidden = false;
      labs.get(question.closest("form")).set(JSON.parse(question.dataset.sets));
    });
  }
}

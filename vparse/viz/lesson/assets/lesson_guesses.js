// Questions that keep their answers back until the student has guessed.

for (const question of document.querySelectorAll(".guess")) {
  const options = [...question.querySelectorAll("button")];
  const outcome = question.querySelector(".outcome");
  for (const option of options) {
    option.addEventListener("click", () => {
      if (outcome.hidden) { // the first guess stands, and a later click only sets the figure again
        const right = options[question.dataset.right];
        option.setAttribute("aria-pressed", true);
        right.classList.add("right");
        outcome.querySelector(".mark").textContent = option === right ? "Right." : `No: ${right.textContent}.`;
        outcome.hidden = false;
      }
      labs.get(question.closest("form")).set(JSON.parse(question.dataset.sets));
    });
  }
}

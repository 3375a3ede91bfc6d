const form = document.getElementById("controls");
const list = document.getElementById("cases");
const cases = [...list.children];
const byText = (key) => (a, b) => a.dataset[key].localeCompare(b.dataset[key]);
const orders = {
  rank: (a, b) => a.dataset.rank - b.dataset.rank,
  ratio: (a, b) => b.dataset.ratio - a.dataset.ratio,
  name: byText("name"),
  reference: byText("reference"),
};

function isWanted({ dataset }) {
  const { text, verdict, reference } = form.elements;
  const words = `${dataset.name} ${dataset.title} ${dataset.reference}`.toLowerCase();
  return (
    text.value.toLowerCase().split(/\s+/).every((word) => words.includes(word)) &&
    ["", dataset.verdict].includes(verdict.value) &&
    ["", dataset.reference].includes(reference.value)
  );
}

function arrange() {
  for (const element of cases) element.hidden = !isWanted(element);
  list.append(...[...cases].sort(orders[form.elements.order.value]));
  const shown = cases.filter((element) => !element.hidden).length;
  form.elements.count.value = `${shown} of ${cases.length} shown`;
}

function reveal(hash) {
  const element = cases.find((own) => `#${own.id}` === hash);
  if (!element) return;
  if (element.hidden) {
    form.reset();
    arrange();
  }
  element.open = true;
  element.scrollIntoView();
}

form.hidden = false;
form.addEventListener("input", arrange);
form.addEventListener("submit", (event) => event.preventDefault());
document.addEventListener("click", (event) => reveal(event.target.closest("a")?.getAttribute("href")));
window.addEventListener("hashchange", () => reveal(location.hash));
arrange();
reveal(location.hash);

// The lists of events and clips, the choice of a frame, and enlarged figures.

const named = new Map(clips.map((clip) => [clip.name, clip]));

function visit({ dataset }) {
  video.pause();
  seek(+dataset.frame, named.get(dataset.clip));
  $("player").scrollIntoView({ block: "nearest" });
}

for (const card of all(".card")) {
  card.addEventListener("click", ({ target }) => {
    if (target.closest("details, a")) return;
    visit(card);
    if (target.closest("[data-play]")) playEvent(+card.dataset.first, +card.dataset.last);
  });
}

for (const button of all("[data-copy]")) {
  button.addEventListener("click", async () => {
    const command = button.previousElementSibling;
    getSelection().selectAllChildren(command);
    // Only a page from disk, from this machine or by https has the clipboard's interface.
    const written = await navigator.clipboard?.writeText(command.textContent).then(() => true, () => false);
    button.textContent = written || document.execCommand("copy") ? "Copied" : "Selected; copy it with the keyboard";
  });
}

for (const link of all("#camera button")) link.addEventListener("click", () => visit(link));

for (const more of all(".more")) {
  const list = $(more.dataset.list);
  const filter = list.id === "events" ? $("own") : null;
  let shown = +list.dataset.batch;
  const update = () => {
    const cards = all(".card", list);
    const fitting = cards.filter((card) => !filter?.checked || card.dataset.clip === player.clip.name);
    for (const card of cards) card.hidden = !fitting.slice(0, shown).includes(card);
    more.hidden = fitting.length <= shown;
    more.textContent = `Show more (${fitting.length - shown} left)`;
    if (filter) $("no-events").hidden = fitting.length > 0;
    return fitting;
  };
  more.addEventListener("click", () => {
    const next = shown;
    shown *= 3;
    update()[next].querySelector("button").focus();
  });
  filter?.addEventListener("change", update);
  document.addEventListener("clipchange", update);
}

const tiles = all(".overview button");
if (tiles.length) {
  // One wild clip must not flatten all the others, so the common scale has a limit.
  const peak = Math.min(Math.max(...clips.map(peakOf)), 20 * threshold || Infinity);
  const draw = (tile, n) => new Timeline(tile.querySelector("canvas"), clips[n], { peak, bare: true }).draw();
  new ResizeObserver(() => tiles.forEach(draw)).observe($("clips"));
  for (const tile of tiles) tile.addEventListener("click", () => visit(tile));
}

const quoted = (name) => (/^[\w.][\w.-]*$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`);

document.addEventListener("framechange", () => {
  const { clip, frame } = player;
  for (const { dataset, classList } of all("#events .card")) {
    classList.toggle("current", dataset.clip === clip.name && within([[+dataset.first, +dataset.last]], frame));
  }
  tiles.forEach((tile, n) => tile.classList.toggle("current", clips[n] === clip));
  const choice = clips.length > 1 ? `--clip ${quoted(clip.name)} --frame ${frame}` : `--frame ${frame}`;
  $("command")?.replaceChildren(choice);
});

function exhibit(number) {
  for (const radio of all(".chooser input")) radio.checked = radio.value === number;
  for (const part of all("[data-exhibit]")) part.hidden = part.dataset.exhibit !== number;
}

for (const radio of all(".chooser input")) radio.addEventListener("change", () => exhibit(radio.value));
for (const link of all("[data-show]")) link.addEventListener("click", () => exhibit(link.dataset.show));

const viewer = $("viewer");
let enlarged;

function enlarge(link) {
  enlarged = link;
  Object.assign(viewer.querySelector("img"), { src: link.href, alt: link.querySelector("img").alt });
  viewer.querySelector("p").replaceChildren(...link.nextElementSibling.cloneNode(true).childNodes);
  if (!viewer.open) viewer.showModal();
}

function leaf(by) {
  const links = all("figure > a", enlarged.closest(".figures"));
  enlarge(links.at((links.indexOf(enlarged) + by) % links.length));
}

for (const link of all("figure > a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    enlarge(link);
  });
}
for (const button of all("[data-step]")) button.addEventListener("click", () => leaf(+button.dataset.step));
viewer.addEventListener("keydown", ({ key }) => leaf({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0));
viewer.addEventListener("click", ({ target }) => target === viewer && viewer.close());

const opening = document.querySelector("#events .card")?.dataset;
seek(+(opening?.frame ?? 0), named.get(opening?.clip) ?? clips[0]);

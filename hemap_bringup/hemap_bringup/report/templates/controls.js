// The plan's layers, and enlarged photos.
{
  const all = (selector) => [...document.querySelectorAll(selector)];
  const show = (element, shown) => element.classList.toggle("hidden", !shown);

  for (const choice of all("input[name=layer]")) {
    choice.onchange = () => {
      for (const layer of all("[data-layer]")) show(layer, layer.dataset.layer === choice.value);
    };
  }
  document.getElementById("show-path").onchange = (event) => {
    show(document.getElementById("path"), event.target.checked);
  };

  for (const figure of all(".photos figure")) {
    figure.onclick = () => figure.classList.toggle("enlarged");
    figure.onkeydown = ({ key }) => {
      if (key === "Enter") figure.classList.toggle("enlarged");
      if (key === "Escape") figure.classList.remove("enlarged");
    };
  }
}

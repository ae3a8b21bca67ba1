// Saving the map and its legend as a PNG.
import { $, html, svg } from "./dom.js";
import { FONT, textWidth } from "./names.js";

const SHARPNESS = 2, ROW = 22;

export async function savePicture([width, height]) {
  const layers = ["#ground", "#flow", "#marks"].map((layer) => $(layer).cloneNode(true));
  let x = 10, y = height;
  const legend = [...$("#legend").children].map(({ firstChild, textContent }) => {
    const room = 44 + textWidth(textContent);
    if (x + room > width) [x, y] = [10, y + ROW];
    const transform = `translate(${(x += room) - room} ${y})`;
    return svg("g", { transform, style: `font: ${FONT}` }, firstChild.cloneNode(true), svg("text", { x: 32, y: 14 }, textContent));
  });
  const ground = svg("rect", { width, height: y + ROW, fill: "white" });
  const whole = svg("svg", { width, height: y + ROW }, ground, svg("svg", { width, height }, ...layers), ...legend);
  const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(whole))}` });
  await image.decode();
  const canvas = html("canvas", { width: SHARPNESS * width, height: SHARPNESS * (y + ROW) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  html("a", { href: canvas.toDataURL(), download: "map.png" }).click();
}

// Making and updating elements. All text goes in as text nodes.
export const $ = (selector) => document.querySelector(selector);

function filled(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.filter(Boolean));
  return made;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Return the parts of a text in which a number stays with its unit or flag, and a list may break at its commas.
export function prose(text) {
  return text.split(/(\b\d[\d.,]* m?s\b|--[a-z-]+(?: \d+)?|->)|(?<=,)(?=[a-z])/).flatMap((part, index) => {
    if (index % 2 === 0) return part;
    return [(!part || part === "->") && html("wbr", {}), part && html("span", { class: "number" }, part)];
  });
}

// Give a parent these children. Those that it has already stay, with their focus and what was typed into them.
export function update(parent, children) {
  const old = [...parent.childNodes], wanted = children.filter(Boolean);
  wanted.forEach((child, index) => {
    if (!old[index]) parent.append(child);
    else if (old[index].cloneNode().isEqualNode(child.cloneNode())) update(old[index], [...child.childNodes]);
    else old[index].replaceWith(child);
  });
  for (const extra of old.slice(wanted.length)) extra.remove();
}

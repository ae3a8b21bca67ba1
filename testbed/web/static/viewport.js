// Which part of the map is in view, and the dragging, scrolling and pinching that change it.
const MARGIN = 26, MOST_ZOOM = 200, DRAG_PX = 5;

export class Viewport {
  #element; #changed; #extent = [1, 1]; #centre = [0.5, 0.5]; #zoom = 1;
  #pointers = new Map(); #travelled = 0;
  size = [1, 1];

  // `clicked` and `pointed` are given a position in pixels and the event.
  constructor(element, { changed, clicked, pointed }) {
    this.#element = element;
    this.#changed = changed;
    new ResizeObserver(() => {
      this.size = [element.clientWidth, element.clientHeight];
      changed();
    }).observe(element);
    element.onpointerdown = (event) => {
      if (event.button) return;
      if (!this.#pointers.size) this.#travelled = 0;
      this.#pointers.set(event.pointerId, this.#place(event));
      element.setPointerCapture(event.pointerId);
    };
    element.onpointermove = (event) => (this.#pointers.has(event.pointerId) ? this.#drag(event) : pointed(this.#place(event), event));
    element.onpointerup = (event) => {
      if (this.#pointers.delete(event.pointerId) && this.#travelled < DRAG_PX) clicked(this.#place(event), event);
    };
    element.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    element.onpointerleave = (event) => pointed(null, event);
    element.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), this.#place(event));
    };
  }

  // Return the position in pixels of a node, whose y is to the north.
  pixel({ x, y }) {
    const scale = this.#scale, [width, height] = this.size;
    return [width / 2 + (x - this.#centre[0]) * scale, height / 2 - (y - this.#centre[1]) * scale];
  }

  shows([x, y]) {
    return x >= 0 && y >= 0 && x <= this.size[0] && y <= this.size[1];
  }

  fit(nodes) {
    this.#extent = ["x", "y"].map((axis) => Math.max(...nodes.map((node) => node[axis])));
    this.#zoom = 1;
    this.centre(nodes);
  }

  centre(nodes) {
    const middle = (values) => (Math.min(...values) + Math.max(...values)) / 2;
    this.#centre = ["x", "y"].map((axis) => middle(nodes.map((node) => node[axis])));
    this.#changed();
  }

  zoomBy(factor, [x, y] = this.size.map((side) => side / 2)) {
    const offset = [x - this.size[0] / 2, y - this.size[1] / 2];
    this.#shift(-offset[0], -offset[1]);
    this.#zoom = Math.min(MOST_ZOOM, Math.max(0.5, this.#zoom * factor));
    this.#shift(...offset);
    this.#changed();
  }

  get #scale() {
    return this.#zoom * Math.min(...this.size.map((side, axis) => Math.max(1, side - 2 * MARGIN) / (this.#extent[axis] || 0.01)));
  }

  #shift(right, down) {
    this.#centre = [this.#centre[0] - right / this.#scale, this.#centre[1] + down / this.#scale];
  }

  #place({ clientX, clientY }) {
    const { x, y } = this.#element.getBoundingClientRect();
    return [clientX - x, clientY - y];
  }

  #drag(event) {
    const from = this.#pointers.get(event.pointerId), to = this.#place(event);
    const other = [...this.#pointers.values()].find((each) => each !== from);
    this.#travelled = Math.max(this.#travelled, other ? DRAG_PX : distance(from, to));
    if (this.#travelled < DRAG_PX) return;
    this.#pointers.set(event.pointerId, to);
    if (other) return this.zoomBy(distance(to, other) / (distance(from, other) || 1), other);
    this.#shift(to[0] - from[0], to[1] - from[1]);
    this.#changed();
  }
}

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

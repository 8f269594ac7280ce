"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const BLUE = "#1769d2", ORANGE = "#e8590c", GREY = "#39434e", PURPLE = "#9c5fd0", PALE = "#8fbcf2";
const MARGIN = { left: 54, right: 10, top: 6, bottom: 34 };
const timePlots = [];

function add(parent, tag, text) {
  const node = parent.appendChild(document.createElement(tag));
  if (text !== undefined) node.textContent = text;
  return node;
}

function panel(id, title, keys = {}) {
  const section = add(document.querySelector("main"), "section");
  section.id = id;
  add(section, "h2", title);
  for (const [name, colour] of Object.entries(keys)) {
    const key = add(section, "span");
    key.className = "key";
    add(key, "i").style.background = colour;
    key.append(name);
  }
  return section;
}

function extent(values, least = 1) {
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), low);
  const half = Math.max(high - low, least) * 0.53;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function quantile(values, share) {
  return [...values].sort((a, b) => a - b)[Math.floor(share * (values.length - 1))] ?? 0;
}

function ticks([low, high], count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step), length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => +((first + index) * step).toPrecision(10));
}

function powers([low, high]) {
  const decades = Array.from({ length: Math.ceil(high) - Math.floor(low) }, (_, index) => Math.floor(low) + index);
  return decades.flatMap((one) => (high - low < 4 ? [one, one + Math.log10(3)] : [one])).filter((one) => one >= low && one <= high);
}

function reflectionColour(share) {
  return `rgba(${23 + 209 * share}, ${105 - 16 * share}, ${210 - 198 * share}, 0.6)`;
}

class Plot {
  constructor(section, options) {
    Object.assign(this, options, { canvas: add(section, "canvas"), home: [options.x, options.y] });
    this.canvas.setAttribute("aria-label", section.firstChild.textContent);
    if (this.time) timePlots.push(this);
    this.pointers = new Map();
    this.canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 0.8 : 1.25, event.offsetX, event.offsetY);
    }, { passive: false });
    this.canvas.addEventListener("pointerdown", (event) => {
      this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.hover?.(...this.valueAt(event.offsetX, event.offsetY));
    });
    this.canvas.addEventListener("pointermove", (event) => this.move(event));
    for (const name of ["pointerup", "pointercancel", "pointerleave"]) {
      this.canvas.addEventListener(name, (event) => this.pointers.delete(event.pointerId));
    }
    this.canvas.addEventListener("dblclick", () => this.show(...this.home));
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  show(x, y) {
    if (!(x[1] - x[0] > 1e-2 && x[1] - x[0] < 1e9)) return;
    if (!this.time) this.y = y;
    for (const plot of this.time ? timePlots : [this]) {
      plot.x = x;
      plot.draw();
    }
  }

  valueAt(left, top) {
    return [this.x[0] + (left - MARGIN.left) / this.scaleX, this.y[1] - (top - MARGIN.top) / this.scaleY];
  }

  zoom(factor, left, top) {
    const [x, y] = this.valueAt(left, top);
    this.show(this.x.map((v) => x + (v - x) * factor), this.y.map((v) => y + (v - y) * factor));
  }

  // One pointer drags, and two pinch about the one that rests.
  move(event) {
    const now = [event.offsetX, event.offsetY], last = this.pointers.get(event.pointerId);
    this.hover?.(...this.valueAt(...now));
    if (!last) return;
    const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    const reach = ([left, top]) => Math.hypot(left - other[0], top - other[1]) + 1;
    this.pointers.set(event.pointerId, now);
    if (other) this.zoom(reach(last) / reach(now), ...other);
    else this.show(this.x.map((v) => v - (now[0] - last[0]) / this.scaleX),
                   this.y.map((v) => v + (now[1] - last[1]) / this.scaleY));
  }

  px(x) { return MARGIN.left + (x - this.x[0]) * this.scaleX; }
  py(y) { return MARGIN.top + (this.y[1] - y) * this.scaleY; }

  line(xs, ys, colour, width = 1.5) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    this.pen.beginPath();
    xs.forEach((x, index) => this.pen.lineTo(this.px(x), this.py(ys[index])));
    this.pen.stroke();
  }

  dots(xs, ys, colourOf, size = 3) {
    xs.forEach((x, index) => {
      this.pen.fillStyle = colourOf(index);
      this.pen.fillRect(this.px(x) - size / 2, this.py(ys[index]) - size / 2, size, size);
    });
  }

  ellipse(x, y, major, minor, angle, colour) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 1 });
    this.pen.beginPath();
    this.pen.ellipse(this.px(x), this.py(y), major * this.scaleX, minor * this.scaleX, -angle, 0, 7);
    this.pen.stroke();
  }

  label(text, x, y, align = "center") {
    Object.assign(this.pen, { fillStyle: "#56616e", textAlign: align, textBaseline: "middle" });
    this.pen.fillText(text, x, y);
  }

  axes(width, height) {
    for (const x of ticks(this.x, width / 80)) {
      this.line([x, x], this.y, "#e8ecf0", 1);
      this.label(x, this.px(x), MARGIN.top + height + 10);
    }
    for (const y of this.logY ? powers(this.y) : ticks(this.y, height / 36)) {
      this.line(this.x, [y, y], "#e8ecf0", 1);
      this.label(this.logY ? +(10 ** y).toPrecision(1) : y, MARGIN.left - 5, this.py(y), "right");
    }
    this.label(this.names[0], MARGIN.left + width / 2, MARGIN.top + height + 26);
    this.pen.rotate(-Math.PI / 2);
    this.label(this.names[1], -MARGIN.top - height / 2, 7);
    this.pen.rotate(Math.PI / 2);
  }

  draw() {
    const { canvas } = this, ratio = window.devicePixelRatio;
    const width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    const height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
    if (width <= 0) return;
    if (this.square) {
      const perPixel = Math.max((this.x[1] - this.x[0]) / width, (this.y[1] - this.y[0]) / height);
      const widen = ([a, b], pixels) => [-1, 1].map((side) => (a + b + side * perPixel * pixels) / 2);
      [this.x, this.y] = [widen(this.x, width), widen(this.y, height)];
    }
    this.scaleX = width / (this.x[1] - this.x[0]);
    this.scaleY = height / (this.y[1] - this.y[0]);
    [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
    this.pen = canvas.getContext("2d");
    this.pen.scale(ratio, ratio);
    this.pen.font = "11px system-ui, sans-serif";
    if (this.names) this.axes(width, height);
    this.pen.beginPath();
    this.pen.rect(MARGIN.left, MARGIN.top, width, height);
    this.pen.clip();
    if (this.time) {
      data.events.forEach(([at, , harmless]) => harmless || this.line([at, at], this.y, "#f0c36d", 1));
    }
    this.paint(this);
    canvas.dataset.span = this.x[1] - this.x[0];
  }
}


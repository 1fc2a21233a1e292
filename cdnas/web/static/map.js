// A Web Mercator map in SVG. Without tiles it has a grid of degrees and a scale.

import { LEVELS, svg } from "./common.js";
import { latitude, longitude } from "./parts.js";

const TILE = 256;
const EQUATOR_M = 40_075_017;
const [MIN_ZOOM, MAX_FITTED_ZOOM, MAX_ZOOM] = [1, 16, 19];
const RADIANS = Math.PI / 180;

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
// The world is the unit square. A difference in x is taken the short way round, across the antimeridian if need be.
const worldX = (lon) => lon / 360 + 0.5;
const worldY = (lat) => 0.5 - Math.asinh(Math.tan(clamp(lat, -85, 85) * RADIANS)) / (2 * Math.PI);
const latitudeAt = (y) => Math.atan(Math.sinh((0.5 - y) * 2 * Math.PI)) / RADIANS;
const wrapped = (difference) => difference - Math.round(difference);

function roundNumberBelow(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [5, 2, 1].find((factor) => factor * unit <= value * 1.0001);
}

export class PhotoMap {
  points = [];
  areas = [];
  following = true;
  view = { x: 0.5, y: 0.5, zoom: MIN_ZOOM };

  constructor(node, tiles, onPick) {
    Object.assign(this, { node, tiles, onPick, ground: svg("g", {}), marks: svg("g", {}), loaded: new Map() });
    node.append(this.ground, this.marks);
    new ResizeObserver(() => this.draw()).observe(node);
    node.onpointerdown = (event) => (this.grip = { x: event.clientX, y: event.clientY, id: event.target.dataset.id });
    node.onpointermove = (event) => this.drag(event);
    node.onpointerup = () => this.grip?.id && this.onPick(this.grip.id);
    node.onpointerleave = () => (this.grip = null);
    node.ondblclick = () => this.zoom(1);
    node.onkeydown = (event) => {
      const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      if (step) this.pan(...step);
      return !step;
    };
  }

  get size() {
    return TILE * 2 ** this.view.zoom;
  }

  show(points, areas) {
    if (JSON.stringify([points, areas]) === JSON.stringify([this.points, this.areas])) return;
    Object.assign(this, { points, areas });
    this.draw();
  }

  showAll() {
    this.following = true;
    this.draw();
  }

  showArea({ south, west, north, east }) {
    this.following = false;
    this.fit([[south, west], [north, east]]);
    this.draw();
  }

  zoom(steps) {
    this.view.zoom = clamp(this.view.zoom + steps, MIN_ZOOM, MAX_ZOOM);
    this.pan(0, 0);
  }

  pan(right, down) {
    this.following = false;
    this.view.x -= right / this.size;
    this.view.y = clamp(this.view.y - down / this.size, 0, 1);
    this.draw();
  }

  drag({ clientX: x, clientY: y, buttons }) {
    if (!this.grip || !buttons || Math.hypot(x - this.grip.x, y - this.grip.y) < 4) return;
    this.pan(x - this.grip.x, y - this.grip.y);
    this.grip = { x, y };
  }

  fit(places) {
    const anchor = worldX(places[0][1]);
    const range = (values) => [Math.min(...values), Math.max(...values)];
    const [left, right] = range(places.map(([, lon]) => anchor + wrapped(worldX(lon) - anchor)));
    const [top, bottom] = range(places.map(([lat]) => worldY(lat)));
    const size = Math.min((this.node.clientWidth - 100) / (right - left), (this.node.clientHeight - 60) / (bottom - top));
    const zoom = clamp(Math.log2(Math.max(size, 1) / TILE), MIN_ZOOM, MAX_FITTED_ZOOM);
    this.view = { x: (left + right) / 2, y: (top + bottom) / 2, zoom };
  }

  x = (lon) => this.node.clientWidth / 2 + wrapped(worldX(lon) - this.view.x) * this.size;
  y = (lat) => this.node.clientHeight / 2 + (worldY(lat) - this.view.y) * this.size;

  draw() {
    if (!this.points.length || !this.node.clientWidth) return;
    const corners = this.areas.flatMap(({ south, west, north, east }) => [[south, west], [north, east]]);
    if (this.following) this.fit([...this.points.map((point) => point.slice(2)), ...corners]);
    const areas = this.areas.map(({ south, west, north, east }) => {
      const [width, height] = [((east - west) / 360) * this.size, this.y(south) - this.y(north)];
      return svg("rect", { class: "area", x: this.x(west), y: this.y(north), width, height });
    });
    const dot = ([id, level, lat, lon]) => {
      const place = { cx: this.x(lon), cy: this.y(lat), r: level === "severe" ? 5.5 : 4.5 };
      return svg("circle", { class: level, "data-id": id, ...place }, svg("title", {}, `${LEVELS[level]}: ${id}`));
    };
    const dots = ["none", "mild", "severe"].flatMap((level) => this.points.filter((point) => point[1] === level).map(dot));
    this.ground.replaceChildren(...(this.tiles ? this.tileImages() : this.grid()));
    this.marks.replaceChildren(...areas, ...dots, ...this.scale());
  }

  grid() {
    const { clientWidth: width, clientHeight: height } = this.node;
    const step = Math.min(30, roundNumberBelow((360 * 190) / this.size));
    const digits = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
    const multiples = (low, high) =>
      Array.from({ length: Math.floor(high / step) - Math.ceil(low / step) + 1 }, (_, n) => (Math.ceil(low / step) + n) * step);
    const [centre, across, down] = [(this.view.x - 0.5) * 360, (180 * width) / this.size, height / 2 / this.size];
    const meridians = multiples(centre - across, centre + across).flatMap((lon) => [
      svg("line", { class: "grid", x1: this.x(lon), x2: this.x(lon), y1: 0, y2: height }),
      this.x(lon) > 60 && this.x(lon) < width - 110 && svg("text", { x: this.x(lon) + 4, y: 13 }, longitude(360 * wrapped(lon / 360), digits)),
    ]);
    const parallels = multiples(latitudeAt(this.view.y + down), latitudeAt(this.view.y - down)).flatMap((lat) => [
      svg("line", { class: "grid", x1: 0, x2: width, y1: this.y(lat), y2: this.y(lat) }),
      this.y(lat) < height - 30 && svg("text", { x: 5, y: this.y(lat) - 4 }, latitude(lat, digits)),
    ]);
    return [...meridians, ...parallels].filter(Boolean);
  }

  scale() {
    const metresPerPixel = (EQUATOR_M * Math.cos(latitudeAt(this.view.y) * RADIANS)) / this.size;
    const metres = roundNumberBelow(110 * metresPerPixel);
    const [length, y] = [metres / metresPerPixel, this.node.clientHeight - 10];
    return [
      svg("path", { class: "scale", d: `M10 ${y - 5} v5 h${length} v-5` }),
      svg("text", { x: 16 + length, y }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`),
    ];
  }

  tileImages() {
    const z = Math.round(this.view.zoom);
    const side = this.size / 2 ** z;
    const left = this.view.x * this.size - this.node.clientWidth / 2;
    const top = this.view.y * this.size - this.node.clientHeight / 2;
    const shown = new Map();
    for (let column = Math.floor(left / side); column * side < left + this.node.clientWidth; column++) {
      for (let row = Math.max(0, Math.floor(top / side)); row * side < top + this.node.clientHeight && row < 2 ** z; row++) {
        const href = this.tiles.replace("{z}", z).replace("{x}", column & (2 ** z - 1)).replace("{y}", row);
        const image = this.loaded.get(`${column} ${href}`) ?? svg("image", { href });
        const place = { x: column * side - left, y: row * side - top, width: side + 0.5, height: side + 0.5 };
        for (const [name, value] of Object.entries(place)) image.setAttribute(name, value);
        shown.set(`${column} ${href}`, image);
      }
    }
    this.loaded = shown;
    return [...shown.values()];
  }
}

// Draws a line chart of the last five minutes.
import {html, note, svg} from './dom.js';

const SPAN_SECONDS = 300;
const MOST_SERIES = 12;
const [HEIGHT, LEFT, TOP, BOTTOM] = [150, 52, 8, 130];

export class Plot {
  #series = new Map();

  // `axis` takes all values, and returns the ticks and a scale function under which the ticks are evenly spaced.
  constructor(container, {format, axis, empty}) {
    Object.assign(this, {container, format, axis, empty});
  }

  add(time, values) {
    for (const [name, value] of values) {
      if (!this.#series.has(name) && this.#series.size < MOST_SERIES) this.#series.set(name, []);
      this.#series.get(name)?.push([time, value]);
    }
  }

  draw(time) {
    for (const [name, points] of this.#series) {
      const kept = points.filter(([when]) => when <= time && when > time - SPAN_SECONDS);
      kept.length ? this.#series.set(name, kept) : this.#series.delete(name);
    }
    this.container.replaceChildren(...(this.#series.size ? this.#parts(time) : [note(this.empty)]));
  }

  #parts(time) {
    const width = this.container.clientWidth - 2;
    const series = [...this.#series];
    const {ticks, scale} = this.axis(series.flatMap(([, points]) => points.map(([, value]) => value)));
    const x = (when) => width - (time - when) / SPAN_SECONDS * (width - LEFT);
    const y = (value) => BOTTOM - (scale(value) - scale(ticks[0])) / (scale(ticks.at(-1)) - scale(ticks[0])) * (BOTTOM - TOP);
    const grid = ticks.flatMap((tick) => [
      svg('line', {x1: LEFT, x2: width, y1: y(tick), y2: y(tick)}),
      svg('text', {x: LEFT - 6, y: y(tick) + 4, 'text-anchor': 'end'}, this.format(tick)),
    ]);
    const ends = [svg('text', {x: LEFT, y: HEIGHT - 3}, '5 min ago'), svg('text', {x: width, y: HEIGHT - 3, 'text-anchor': 'end'}, 'now')];
    const lines = series.map(([, points], i) =>
      svg('polyline', {class: `series-${i % 6}`, points: [points[0], ...points].map(([when, value]) => `${x(when)},${y(value)}`).join(' ')}));
    const legend = series.map(([name, points], i) =>
      html('li', {class: `series-${i % 6}`}, '● ', html('span', {}, `${name}: `, html('b', {}, this.format(points.at(-1)[1])))));
    return [svg('svg', {class: 'plot', 'aria-hidden': true}, grid, ends, lines), html('ul', {class: 'legend'}, legend)];
  }
}

export function ratioAxis(values) {
  const top = Math.max(1, Math.ceil(Math.max(...values) - 0.03));
  return {ticks: [0, top / 2, top], scale: (value) => value};
}

export function decadeAxis(values) {
  const scale = (value) => Math.log10(Math.max(value, 1e-6));
  const low = Math.floor(scale(Math.min(...values)));
  const high = Math.max(low + 1, Math.ceil(scale(Math.max(...values))));
  return {ticks: Array.from({length: high - low + 1}, (_, i) => 10 ** (low + i)), scale};
}

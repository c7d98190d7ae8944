// Draws the "Frames by id" table for the selected port.
import {count, duration, html, note, table} from './dom.js';

const [tabs, login, output] = ['tabs', 'login', 'ids'].map((id) => document.getElementById(id));
let chosen;
let names = '';
let before = new Map();
let token = '';

login.addEventListener('submit', (event) => {
  event.preventDefault();
  token = document.getElementById('token').value;
});

function choose(name) {
  chosen = name;
  before = new Map();
  for (const button of tabs.children) button.setAttribute('aria-pressed', button.textContent === name);
}

// Rebuilds the tabs only when the list of ports changes, so that a button keeps its focus.
function drawTabs(ports) {
  if (names === ports.join()) return;
  names = ports.join();
  tabs.replaceChildren(...ports.map((name) => html('button', {type: 'button'}, name)));
  for (const button of tabs.children) {
    button.addEventListener('click', () => {
      choose(button.textContent);
      load().catch(() => {});  // If the gateway is unreachable, the next poll shows that.
    });
  }
  choose(ports.includes(chosen) ? chosen : ports[0]);
}

function valueOf(signal) {
  return signal.marker ? `(${signal.marker.replace('_', ' ')})` : `${signal.value} ${signal.unit}`;
}

function rowOf(entry) {
  const bytes = entry.data.split(' ');
  const old = before.get(entry.id + entry.direction) ?? bytes;
  before.set(entry.id + entry.direction, bytes);
  const silent = entry.period_s > 0 && entry.age_s > Math.max(1, 3 * entry.period_s);
  const signals = (entry.signals ?? []).map((signal) => `${signal.name} ${valueOf(signal)}`.trim()).join(' · ');
  return [
    entry.id, entry.direction,
    silent ? html('span', {class: 'warn'}, `silent for ${duration(entry.age_s)}`) : entry.period_s ? duration(entry.period_s) : '',
    count(entry.count),
    html('span', {class: 'data'}, bytes.flatMap((byte, i) => [byte === old[i] ? byte : html('mark', {}, byte), ' '])),
    entry.message ? html('span', {class: 'signals'}, html('b', {}, entry.message), ' ', signals) : '',
  ];
}

async function load() {
  const port = chosen;
  const response = await fetch(`api/ids?port=${encodeURIComponent(port)}`,
      {headers: token ? {Authorization: `Bearer ${token}`} : {}, signal: AbortSignal.timeout(3000)});
  login.hidden = response.status !== 401;
  if (!response.ok) return output.replaceChildren(note(await response.text()));
  const {ids, unlisted_frames: unlisted} = await response.json();
  if (port !== chosen) return;
  const columns = {Id: 'code', Direction: 'quiet', Period: 'number', Count: 'number', Data: 'code', Signals: ''};
  output.replaceChildren(ids.length ? table(columns, ids.map(rowOf)) : note('No frames yet.'),
      unlisted ? note(`The table is full: ${count(unlisted)} frames of other ids are not listed.`) : '');
}

export async function drawFrames(status) {
  drawTabs(status.ports.map((port) => port.name));
  if (status.frames_offered) return load();
  output.replaceChildren(note('Frame views are off. Set "frames: true" under "monitor" to see payloads here.'));
}

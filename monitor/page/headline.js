// Sums up the gateway's state in one line.
import {stateOf} from './diagram.js';
import {count, percent} from './dom.js';

const HIGH_LOAD = 0.9;
const SECONDS_SHOWN = 10;  // How long a loss stays in the headline, so that a rare loss is noticed.
const MEANT = ['superseded', 'unwanted', 'read_only'];  // Drops that the configuration asks for.
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

const lostAtPort = (port) => sum(Object.entries(port.dropped).filter(([reason]) => !MEANT.includes(reason)).map(([, frames]) => frames));
const lostAtRoute = ({results}) => results.error + results.bad_checksum + results.incomplete + results.looped;
const late = (route) => sum(route.latency.map((entry) => entry.deadlines_missed));
const recent = new Map();

function losses(status, rates) {
  const note = (list, item, counter, what) => {
    const rate = rates.of(list, item, counter);
    if (rate > 0) recent.set(`${list} ${what} ${item.name}`, [status.uptime_s, [item.name, `${count(Math.ceil(rate))} ${what} a second`, 'bad']]);
  };
  for (const port of status.ports) {
    note('ports', port, lostAtPort, 'frames dropped');
    note('ports', port, (p) => p.tunnel?.events.lost, 'packets lost');
  }
  for (const route of status.routes) {
    note('routes', route, late, 'deadlines missed');
    note('routes', route, lostAtRoute, 'frames dropped');
  }
  for (const [key, [time]] of recent) if (time > status.uptime_s || time < status.uptime_s - SECONDS_SHOWN) recent.delete(key);
  return [...recent.values()].map(([, trouble]) => trouble);
}

// Returns the text and its severity.
export function headline(status, rates) {
  const troubles = status.ports.map((port) => [port.name, ...stateOf(port)]).filter(([, , severity]) => severity === 'bad' || severity === 'warn');
  troubles.push(...losses(status, rates));
  for (const {name, tunnel, load} of status.ports) {
    for (const path of tunnel?.paths ?? []) if (!path.up) troubles.push([name, `path ${path.name} is down`, 'warn']);
    if (load?.ratio >= HIGH_LOAD) troubles.push([name, `${percent(load.ratio)} load`, 'warn']);
  }
  for (const {name, composed, events, offload, enabled} of status.routes) {
    if (enabled && offload && !offload.active) troubles.push([name, 'is not offloaded', 'warn']);
    if (events.loop > 0) troubles.push([name, 'a routing loop was detected', 'warn']);
    if (composed && composed.state !== 'live') troubles.push([name, composed.state, composed.state === 'stopped' ? 'bad' : 'warn']);
  }
  if (status.reloads.last_failed) troubles.push(['last reload', 'failed', 'warn']);
  const worst = troubles.find(([, , severity]) => severity === 'bad') ?? troubles[0];
  const others = troubles.length > 1 ? ` (worst of ${troubles.length} problems)` : '';
  if (worst) return [`${worst[0]}: ${worst[1]}${others}`, worst[2]];
  // Loss rates need two status responses, so after the first response the health is still unknown.
  return rates.seconds > 0 ? ['All ports healthy', 'good'] : ['Measuring', 'quiet'];
}

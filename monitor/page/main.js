// Polls the gateway once a second, and draws the page.
import {drawDiagram} from './diagram.js';
import {count, duration, note, percent, table} from './dom.js';
import {drawFrames} from './frames.js';
import {headline} from './headline.js';
import {Plot, decadeAxis, ratioAxis} from './plot.js';

const MOST_ROWS = 200;
const part = (id) => document.getElementById(id);
const loadPlot = new Plot(part('load'), {format: percent, axis: ratioAxis, empty: 'No port has a known bit rate.'});
const latencyPlot = new Plot(part('latency'), {format: duration, axis: decadeAxis, empty: 'No frames in the last five minutes.'});

const REASONS = {
  expired: 'waited longer than max_age',
  queue_full: 'least urgent in a full queue',
  port_down: 'no link or peer',
  unsupported: 'the port cannot carry this kind of frame',
  superseded: 'replaced by a newer value',
  read_only: 'the port does not transmit',
  unwanted: 'no peer asked for it',
  unconfirmed: 'written, but sending was not confirmed',
  send_failed: 'the write failed',
  refused: 'the adapter or broker refused it',
  rx_overflow: 'the receive buffer was full',
  malformed: 'not a valid frame',
  rate_limited: 'over the port\'s rate limit',
  bad_checksum: 'received with a wrong checksum',
  error: 'a rule or script failed',
  lost: 'datagrams that never arrived',
  unknown_bus: 'no port has its bus number',
  other_type: 'an IEEE 1722 message that is not a CAN frame',
  other_stream: 'a packet with another stream id',
  retained: 'a retained MQTT command, which could be stale',
  switched_off: 'the route is switched off',
  looped: 'the frame came back through a routing loop',
  incomplete: 'part of an incomplete multi-frame message',
  'message missing_frame': 'one of its frames never arrived',
  'message repeated_frame': 'a frame arrived twice, and was used once',
  'message stray_frame': 'a frame arrived without the start of its message',
  'message timed_out': 'the sender stopped before the last frame',
  'message aborted': 'the sender or the receiver aborted the transfer',
  'message malformed': 'a frame violated the protocol',
  'message too_long': 'larger than max_message_size',
  'message no_room': 'too many messages at once',
  'message interrupted': 'cut off by a reload',
  'message unanswered': 'its receiver did not reply',
  'message refused': 'its receiver aborted',
  'message expired': 'waited too long to be sent',
  'message superseded': 'replaced by a newer one',
  'request refused': 'the rules did not allow it',
  'response refused': 'the rules did not allow it',
};

const ISOTP_FAILURES = {
  send_timeout: 'a frame could not be sent in time',
  flow_control_timeout: 'no flow control frame arrived',
  consecutive_frame_timeout: 'the next consecutive frame did not arrive',
  wrong_sequence: 'a frame was lost or repeated',
  restarted: 'the sender began another message',
  stray_frame: 'a frame belonged to no transfer',
  malformed: 'a frame was not valid ISO-TP',
  too_long: 'larger than max_size',
  no_room: 'all buffers were in use',
  overflow: 'the receiver had no room',
  too_many_waits: 'the receiver kept asking to wait',
  not_sent: 'the port is down or cannot carry it',
  busy: 'the ECU was busy with another tester',
  no_response: 'the ECU did not respond',
  interrupted: 'cut off by a reload',
  expired: 'delayed too long in a tunnel',
};

// Computes the rates of counters, per second, from the current and the previous status.
class Rates {
  constructor(status, earlier) {
    this.earlier = earlier;
    this.seconds = status.uptime_s - (earlier?.uptime_s ?? Infinity);
  }

  of(list, item, counter) {
    const old = this.seconds > 0 && this.earlier[list].find((other) => other.name === item.name);
    return old ? Math.max(0, (counter(item) - counter(old)) / this.seconds) || 0 : 0;
  }
}

function drawSummary(status, rates) {
  const [text, severity] = headline(status, rates);
  Object.assign(part('summary'), {className: `pill ${severity}`, textContent: text});
  const minutes = Math.floor(status.uptime_s / 60);
  part('about').textContent = `${status.version} · up ${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  part('reload').hidden = !status.reloads.last_failed;
  part('reload').textContent = `The last reload failed, so the old configuration is in use: ${status.reloads.last_failure}`;
}

function drawDrops(status, rates) {
  const rows = [];
  const add = (list, item, reason, counter, meaning = REASONS[reason]) => {
    if (counter(item) > 0) rows.push([item.name, `${reason}: ${meaning ?? ''}`, count(rates.of(list, item, counter)), count(counter(item))]);
  };
  for (const port of status.ports) {
    for (const reason of Object.keys(port.dropped)) add('ports', port, reason, (p) => p.dropped[reason]);
    for (const event of ['lost', 'unknown_bus', 'other_type', 'other_stream', 'retained']) add('ports', port, event, (p) => p.tunnel?.events[event]);
  }
  for (const port of status.ports) add('ports', port, 'write_failed', (p) => p.recorder?.frames.write_failed, 'the recording could not be written');
  for (const route of status.routes) {
    for (const result of ['error', 'bad_checksum', 'incomplete', 'looped', 'switched_off']) add('routes', route, result, (r) => r.results[result]);
    for (const event of Object.keys(route.messages ?? {})) {
      if (event !== 'whole' && event !== 'resent') add('routes', route, `message ${event}`, (r) => r.messages?.[event]);
    }
    add('routes', route, 'request refused', (r) => r.isotp?.requests.refused);
    add('routes', route, 'response refused', (r) => r.isotp?.responses.refused);
    for (const side of Object.keys(route.isotp?.failures ?? {})) {
      for (const [failure, meaning] of Object.entries(ISOTP_FAILURES)) {
        add('routes', route, `${side} ${failure}`, (r) => r.isotp?.failures[side][failure], meaning);
      }
    }
  }
  part('drops').replaceChildren(rows.length ? table({Where: '', Why: '', 'Per second': 'number', Total: 'number'}, rows) : note('Nothing has been dropped.'));
}

function drawRules(status, rates) {
  const rules = status.routes.filter((route) => route.from.length).flatMap((route) => route.rules.map((rule, i) => ({route, rule, i})));
  const shown = rules.length > MOST_ROWS ? rules.sort((a, b) => b.rule.hits - a.rule.hits).slice(0, MOST_ROWS) : rules;
  const rows = shown.map(({route, rule, i}) => [route.offload?.active ? `${route.name} (in the kernel)` : route.name, rule.name, count(rates.of('routes', route, (r) => r.rules[i]?.hits)), count(rule.hits)]);
  part('rules').replaceChildren(table({Route: 'quiet', Rule: '', 'Per second': 'number', Total: 'number'}, rows),
      rules.length > MOST_ROWS ? note(`These are the busiest ${MOST_ROWS} of ${count(rules.length)}.`) : '');
}

let plottedUntil = -1;

// The gateway keeps the samples, so the plots are full when the page opens.
async function drawPlots(status) {
  if (status.uptime_s < plottedUntil - 10) plottedUntil = -1;  // The gateway has restarted.
  const response = await fetch(`api/history?after=${plottedUntil}`, {signal: AbortSignal.timeout(3000)});
  for (const sample of (await response.json()).samples) {
    loadPlot.add(sample.uptime_s, Object.entries(sample.load));
    latencyPlot.add(sample.uptime_s, Object.entries(sample.latency_p99_s));
    plottedUntil = sample.uptime_s;
  }
  loadPlot.draw(plottedUntil);
  latencyPlot.draw(plottedUntil);
}

let earlier;
let lastAnswer;

function draw(status) {
  const rates = new Rates(status, earlier);
  earlier = status;
  drawSummary(status, rates);
  drawDiagram(part('diagram'), status, rates);
  drawDrops(status, rates);
  drawRules(status, rates);
}

async function poll() {
  let answered = false;
  try {
    const response = await fetch('api/status', {signal: AbortSignal.timeout(3000)});
    const status = await response.json();
    answered = true;
    lastAnswer = new Date();
    draw(status);
    await drawPlots(status);
    await drawFrames(status);
  } catch (error) {
    if (answered) console.error(error);
  }
  document.body.classList.toggle('stale', !answered);
  part('alarm').hidden = answered;
  if (!answered) {
    part('alarm').textContent = `The gateway does not answer.${lastAnswer ? ` These figures are from ${lastAnswer.toLocaleTimeString()}.` : ''} Trying again…`;
    Object.assign(part('summary'), {className: 'pill bad', textContent: 'No answer'});
  }
  setTimeout(poll, 1000);
}

poll();

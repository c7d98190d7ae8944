// Draws the diagram of ports and routes: sources on the left, routes in the middle, destinations on the right.
import {count, duration, html, percent, svg} from './dom.js';

// Returns the label for a port's state, and its severity.
export function stateOf(port) {
  const bus = port.bus?.state;
  if (bus === 'bus_off') return ['bus-off', 'bad'];
  if (!port.up) return port.waits_for_peers ? ['listening', 'quiet'] : ['down', 'bad'];
  if (port.stalled) return ['stalled', 'bad'];
  if (bus && bus !== 'error_active') return [bus.replace('_', '-'), 'warn'];
  return [port.tunnel ? `${port.tunnel.peers} ${port.tunnel.peers === 1 ? 'peer' : 'peers'}` : 'up', 'good'];
}

function portNode(port, rates, sending) {
  const [state, severity] = stateOf(port);
  const facts = [sending ? `${count(rates.of('ports', port, (p) => p.sent))}/s out` : `${count(rates.of('ports', port, (p) => p.received))}/s in`];
  if (port.load) facts.push(`${percent(port.load.ratio)} load`);
  if (port.tunnel?.round_trip_s) facts.push(`${duration(port.tunnel.round_trip_s)} round trip`);
  if (!sending && port.tunnel?.delay) facts.push(`${duration(port.tunnel.delay.sum_s / port.tunnel.delay.count)} old on arrival`);
  if (sending && port.queue.frames > 1) facts.push(`${count(port.queue.frames)} waiting`);
  if (port.bus?.tec || port.bus?.rec) facts.push(`TEC ${port.bus.tec}, REC ${port.bus.rec}`);
  if (port.recorder) facts.push(`${count(port.recorder.frames.written)} written on triggers`);
  const resets = Object.values(port.resets ?? {}).reduce((sum, times) => sum + times, 0);
  if (resets > 0) facts.push(`${count(resets)} ${resets === 1 ? 'reset' : 'resets'}`);
  const kind = [port.type, port.address, port.load ? `${port.load.bitrate / 1000}k` : ''].filter(Boolean).join(' ');
  return html('div', {class: `node ${severity}`}, html('div', {}, html('b', {}, port.name), state),
      html('p', {class: 'quiet'}, kind), html('p', {}, facts.join(' · ')));
}

function curve(from, to, origin, live) {
  const [a, b] = [from.getBoundingClientRect(), to.getBoundingClientRect()];
  const [x1, y1] = [a.right - origin.left, a.top + a.height / 2 - origin.top];
  const [x2, y2] = [b.left - origin.left, b.top + b.height / 2 - origin.top];
  const middle = (x1 + x2) / 2;
  return svg('path', {class: live ? 'live' : '', d: `M${x1} ${y1}C${middle} ${y1} ${middle} ${y2} ${x2} ${y2}m-7 -4l7 4l-7 4`});
}

export function drawDiagram(container, status, rates) {
  const uses = (port, end) => status.routes.some((route) => route[end].includes(port.name));
  const nodes = (ports, sending) => new Map(ports.map((port) => [port.name, portNode(port, rates, sending)]));
  const sources = nodes(status.ports.filter((port) => uses(port, 'from') || !uses(port, 'to')), false);
  const sinks = nodes(status.ports.filter((port) => uses(port, 'to')), true);
  const routes = status.routes.map((route) => {
    const rate = rates.of('routes', route, (r) => r.isotp?.requests.forwarded ?? r.results.forwarded + r.events.generated);
    const facts = [`${count(rate)}${route.isotp ? ' requests' : ''}/s`];
    if (!route.enabled) facts[0] = 'switched off';
    if (route.offload?.active) facts.push('in the kernel');
    const responses = route.isotp?.response_time;
    if (responses?.count) facts.push(`${duration(responses.sum_s / responses.count)} to respond`);
    if (route.composed) facts.push([route.composed.state, route.composed.cause].filter(Boolean).join(': '));
    return {route, rate, node: html('div', {class: 'node route'}, html('b', {}, route.name), html('p', {}, facts.join(' · ')))};
  });
  const columns = [[...sources.values()], routes.map((entry) => entry.node), [...sinks.values()]];
  container.replaceChildren(html('div', {class: 'columns'}, columns.map((column) => html('div', {class: 'column'}, column))));
  const origin = container.getBoundingClientRect();
  container.append(svg('svg', {'aria-hidden': true}, routes.flatMap(({route, rate, node}) => [
    ...route.from.map((name) => curve(sources.get(name), node, origin, rate > 0)),
    ...route.to.map((name) => curve(node, sinks.get(name), origin, rate > 0)),
  ])));
}

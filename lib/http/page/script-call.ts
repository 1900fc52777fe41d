/** Runs in the browser: makes a call. JSON stays text in both directions, so that no number is rounded. */
export const CALL_SCRIPT = String.raw`
const MAX_SHOWN_LINES = 1000;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\}|\[\]|[{}[\],:]/g;

const find = (selector, within = document) => within.querySelector(selector);

function indented(json) {
  let depth = 0;
  const line = () => '\n' + '  '.repeat(Math.max(depth, 0));
  return json.replace(TOKEN, (token) => {
    if (token === '{' || token === '[') return depth++, token + line();
    if (token === '}' || token === ']') return depth--, line() + token;
    return token === ',' ? ',' + line() : token === ':' ? ': ' : token;
  });
}

/** Throws for a line that is no header. */
function givenHeaders() {
  const authorization = find('#authorization').value.trim();
  const lines = find('#others').value.split('\n').filter((line) => line.trim() !== '');
  const others = lines.map((line) => {
    const header = /^\s*([\w!#$%&'*+.^|~-]+)\s*:(.*)$/s.exec(line);
    if (header === null) throw new Error('Write this header as Name: value. ' + line);
    return [header[1], header[2].trim()];
  });
  return authorization === '' ? others : [['Authorization', authorization], ...others];
}

function requestOf(path, body) {
  const headers = givenHeaders();
  if (body !== '' && !headers.some(([name]) => /^content-type$/i.test(name)))
    headers.unshift(['Content-Type', 'application/json']);
  return { url: new URL('.' + path, location.origin + location.pathname).href, headers, body };
}

function curlOf({ url, headers, body }, isStream) {
  const quoted = (text) => "'" + text.replaceAll("'", "'\\''") + "'";
  return [
    'curl ' + (isStream ? '-N ' : '') + (body === '' ? '-X POST ' : '') + quoted(url),
    ...headers.map(([name, value]) => '-H ' + quoted(name + ': ' + value)),
    ...(body === '' ? [] : ['--data-raw ' + quoted(body.replace(/ *\n\s*/g, ' '))]),
  ].join(' \\\n  ');
}

/** A browser sends each character of a header as one byte, and curl sends UTF-8. */
const asBytes = (text) => Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join('');
const encoded = (headers) => headers.map(([name, value]) => [name, asBytes(value)]);

/** Shows the latest lines as they arrive. Returns whether the last is an error. */
async function showLines(response, output, onCount) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let [rest, last, count] = ['', '', 0];
  for (let piece; !(piece = await reader.read()).done; ) {
    const lines = (rest + piece.value).split('\n');
    rest = lines.pop();
    last = lines.at(-1) ?? last;
    const follows = output.scrollHeight - output.scrollTop - output.clientHeight < 8;
    output.append(...lines.slice(-MAX_SHOWN_LINES).map((line) => line + '\n'));
    while (output.childNodes.length > MAX_SHOWN_LINES) output.firstChild.remove();
    if (follows) output.scrollTop = output.scrollHeight;
    onCount((count += lines.length));
    // A stream that always has more would keep the page from drawing, and from hearing Stop.
    await new Promise((resolve) => setTimeout(resolve));
  }
  return /^(\{"error":|event: problem)/.test(last);
}

async function send(path, trial) {
  const [start, stop, status, output] = ['.send', '.stop', '.status', '.reply pre'].map((each) => find(each, trial));
  if (start.disabled) return;
  const say = (tone, ...parts) => {
    status.dataset.tone = tone;
    status.textContent = parts.filter(Boolean).join(' · ');
  };
  const stopper = new AbortController();
  stop.onclick = () => stopper.abort();
  [start.disabled, stop.hidden, output.textContent] = [true, false, ''];
  say('busy', 'Waiting');
  const began = performance.now();
  let [head, count] = ['', ''];
  try {
    const { url, headers, body } = requestOf(path, find('textarea', trial).value.trim());
    const response = await fetch(url, { method: 'POST', headers: encoded(headers), body: body || undefined, signal: stopper.signal });
    const type = response.headers.get('content-type') ?? '';
    let hasFailed = !response.ok;
    head = (response.status + ' ' + response.statusText).trim();
    find('.reply', trial).hidden = response.status === 204;
    if (/jsonl|ndjson|event-stream/.test(type)) {
      say('busy', head);
      const counted = (lines) => say('busy', head, (count = lines + (lines === 1 ? ' line' : ' lines')));
      hasFailed = await showLines(response, output, counted);
    } else {
      const text = await response.text();
      output.textContent = /json/.test(type) ? indented(text) : text;
    }
    say(hasFailed ? 'bad' : 'good', head, count, hasFailed && response.ok && 'failed', Math.round(performance.now() - began) + ' ms');
  } catch (error) {
    say(stopper.signal.aborted ? 'busy' : 'bad', head, count, stopper.signal.aborted ? 'Stopped' : error.message);
  }
  [start.disabled, stop.hidden] = [false, true];
}
`;

/** Runs in the browser: builds the page. Names and comments come from contracts, so they only ever become text nodes. */
export const VIEW_SCRIPT = String.raw`
const JSON_TYPE = 'application/json';

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

/** Of Markdown it knows only code between backticks, and the entity for a < outside that. */
function prose(text, className = 'doc') {
  const parts = (text ?? '').replace(/(?<=\S)\n(?=[\p{L}(])/gu, ' ').split(/\x60([^\x60\n]+)\x60/);
  return text && element('p', className, ...parts.map((part, at) => (at % 2 ? element('code', '', part) : part.replaceAll('&lt;', '<'))));
}

function row(label, schema, doc = schema?.description) {
  const type = schema && element('code', 'type', notation(schema));
  return element('div', 'row', element('code', 'label', label), element('div', '', type, prose(doc)));
}

const fieldRows = (schema) => fieldsOf(schema).map((field) => row(labelOf(field), field.schema));
const group = (title, rows) => rows.length > 0 && element('div', 'group', element('h4', '', title), ...rows);

function definition(name, schema, doc = schema.description) {
  const rows = schema.properties ? fieldRows(schema) : schema.additionalProperties === true ? [] : [element('code', 'type', notation(schema))];
  return element('div', 'definition', element('code', 'name', name), prose(doc), ...rows);
}

function methodOf(path, { post, get }) {
  const args = post.requestBody?.content[JSON_TYPE].schema;
  const { description, content = {} } = post.responses[200] ?? {};
  const item = content['application/jsonl']?.schema.oneOf[0].properties.item;
  const result = item ?? content[JSON_TYPE]?.schema;
  const thrown = post.responses[422]?.content['application/problem+json'].schema;
  const errors = (thrown ? (thrown.oneOf ?? [thrown]) : []).map((error) => schemas[nameOf(error)]);
  const results = [result && (item ? 'stream<' + notation(item) + '>' : notation(result)), post.responses[204] && 'void'];
  const returns = results.filter(Boolean).join(' | ');
  const params = args?.properties ? membersOf(args) : (args?.prefixItems ?? []).map(notation).join(', ');
  return { path, post, get, args, item, result, errors, params, returns, description };
}

function reference({ args, result, errors, returns, description }) {
  const properties = errors.map((error) => error.properties.properties);
  const names = namesIn([args, result, ...properties].filter(Boolean));
  const rows = args?.properties ? fieldRows(args) : (args?.prefixItems ?? []).map((each, at) => row(String(at), each));
  return element(
    'div',
    'reference',
    group('Arguments', rows),
    group('Result', [element('code', 'type', returns), prose(description)]),
    group('Errors', errors.map((error, at) => definition(error.properties.name.enum[0], properties[at], error.description))),
    group('Types', names.map((name) => definition(name, schemas[name]))),
  );
}

function trialOf({ path, args, item }) {
  const trial = find('#trial').content.firstElementChild.cloneNode(true);
  const input = find('textarea', trial);
  input.value = args ? JSON.stringify(exampleOf(args) ?? {}, undefined, 2) : '';
  input.rows = Math.min(Math.max(input.value.split('\n').length + 1, 3), 16);
  input.parentElement.hidden = !args;
  const showCurl = () => {
    try {
      find('.curl pre', trial).textContent = curlOf(requestOf(path, input.value.trim()), item !== undefined);
    } catch (error) {
      find('.curl pre', trial).textContent = error.message;
    }
  };
  for (const source of [input, find('#headers')]) source.addEventListener('input', showCurl);
  showCurl();
  find('.send', trial).onclick = () => send(path, trial);
  input.onkeydown = (event) => void (event.key === 'Enter' && (event.ctrlKey || event.metaKey) && send(path, trial));
  return trial;
}

function card(method) {
  const { post, get, item, params, returns } = method;
  const badges = [get && 'readonly', item && 'stream', post.deprecated && 'deprecated'].filter(Boolean);
  const summary = element(
    'summary',
    '',
    element('code', 'signature', element('b', '', post.summary), '(' + params + '): ' + returns),
    element('span', 'badges', ...badges.map((badge) => element('span', badge, badge))),
    prose(post.description),
  );
  const made = element('details', 'method', summary);
  made.id = post.operationId;
  made.dataset.text = [post.tags[0] + '.' + post.summary, post.description].join('\n').toLowerCase();
  made.addEventListener('toggle', () => made.append(element('div', 'panels', reference(method), trialOf(method))), { once: true });
  summary.onclick = () => void (made.open || history.replaceState(null, '', '#' + made.id));
  return made;
}

function link(id, className, text) {
  return Object.assign(element('a', className, text), { href: '#' + id });
}

function show({ info, tags, paths, components, security }) {
  schemas = components.schemas;
  document.title = find('h1').textContent = info.title;
  if (security.length > 0) find('#headers').open = true;
  const sections = new Map();
  for (const [at, { name, description }] of tags.entries()) {
    const section = element('section', '', element('h2', '', name), prose(description));
    section.id = '_' + at;
    sections.set(name, section);
    find('#services').append(section);
    find('nav').append(link(section.id, '', name));
  }
  for (const [path, operations] of Object.entries(paths))
    sections.get(operations.post.tags[0]).append(card(methodOf(path, operations)));
}

function filter() {
  const wanted = find('#filter').value.trim().toLowerCase();
  for (const method of document.querySelectorAll('.method')) method.hidden = !method.dataset.text.includes(wanted);
  for (const section of document.querySelectorAll('section'))
    section.hidden = find('a[href="#' + section.id + '"]').hidden = !find('.method:not([hidden])', section);
  const none = wanted === '' ? 'This server has no method that can be called over HTTP.' : 'No method matches.';
  find('#notice').textContent = find('section:not([hidden])') ? '' : none;
}

function reveal() {
  const target = document.getElementById(location.hash.slice(1));
  if (target?.matches('.method')) target.open = true;
  target?.scrollIntoView();
}

async function load() {
  try {
    const response = await fetch(new URL('openapi.json', location.origin + location.pathname), { headers: encoded(givenHeaders()) });
    if (!response.ok) throw new Error('The server answered with ' + response.status + '.');
    show(await response.json());
    find('#filter').oninput = filter;
    filter();
    reveal();
  } catch (error) {
    find('#notice').textContent = 'Cannot load openapi.json. ' + error.message + ' Change a header to try again.';
    find('#headers').open = true;
    find('#headers').addEventListener('change', load, { once: true });
  }
}

find('#base').textContent = location.host + location.pathname;
addEventListener('hashchange', reveal);
load();
`;

import assert from 'node:assert/strict';
import { after, before, describe, it } from 'node:test';
import { connect, createServer } from 'shardrpc';
import { openSite } from '../../examples/browser/site.js';
import { Chat } from '../../examples/chat/contract.js';
import { createChat } from '../../examples/chat/handlers.js';
import { createChatServer } from '../../examples/chat/server.js';
import { launchChromium, openPage, skipWithoutChromium } from '../support/chromium.js';
import { until } from '../support/harness.js';
import { startNode } from '../support/programs.js';
import { startRelay } from '../support/relay.js';

const texts = (page) => page.locator('li p').allTextContents();
const seated = (page) => page.locator('button:enabled').waitFor();
const shows = (page, text) => until(async () => (await texts(page)).includes(text));

async function say(page, text) {
  await seated(page);
  await page.getByRole('textbox').fill(text);
  await page.keyboard.press('Enter');
}

/** A chat server for pages of `origin`, in whose lobby Bob sits. */
async function startChat(test, origin) {
  const server = createChatServer('bind');
  const { address } = await server.listen('ws://127.0.0.1:0', { origins: [origin] });
  const client = await connect(address);
  test.after(() => client.close().then(() => server.close({ timeoutMs: 200 })));
  const heard = [];
  const bob = await client.get(Chat).join('lobby', 'Bob', ({ text }) => void heard.push(text));
  return { target: new URL(address).host, bob, heard };
}

/** The example's site, whose page reaches its chat server through a relay. */
async function startExample(test) {
  const site = await openSite(0);
  test.after(() => site[Symbol.asyncDispose]());
  const chat = await startChat(test, site.origin);
  const relay = await startRelay(test, chat.target);
  await site.publish(`ws://${relay.address}`);
  return { ...chat, relay, origin: site.origin };
}

describe('the chat page', { skip: skipWithoutChromium() }, () => {
  let browser;
  before(async () => (browser = await launchChromium()));
  after(() => browser?.close());

  it('starts with one command, under a strict policy, and keeps markup as text', async (test) => {
    const program = startNode(test, ['examples/browser/main.ts', '0']);
    const [origin] = await program.says(/http:\S+(?= )/);
    const policy = (await fetch(origin, { method: 'HEAD' })).headers.get('content-security-policy');
    assert.match(policy, /^default-src 'self';/);
    assert.doesNotMatch(policy, /unsafe/);

    const markup = '<img src="x"><i>&amp;</i>';
    const url = `${origin}/?${new URLSearchParams({ room: markup, name: markup })}`;
    const { page, complaints } = await openPage(test, browser, url);
    await say(page, markup);
    await shows(page, markup);
    assert.deepEqual(await page.locator('h1, li b').allTextContents(), [`#${markup}`, markup]);
    assert.equal(await page.locator('img, i').count(), 0);
    assert.deepEqual(complaints, []);
  });

  it('shows each message exactly once though the connection is cut', async (test) => {
    const { origin, relay, bob, heard } = await startExample(test);
    await bob.say('history');
    const { page, complaints } = await openPage(test, browser, origin);
    await seated(page);
    await page.evaluate(`window.states = [];
      new MutationObserver((changes) => states.push(...changes.map(({ addedNodes }) => addedNodes[0].data)))
        .observe(document.getElementById('state'), { childList: true })`);

    // The server runs the page's call, and the page hears neither the reply nor the callbacks.
    relay.dropping.replies = true;
    await say(page, 'reply lost');
    await until(() => heard.includes('reply lost'));
    await bob.say('callback lost');
    relay.cut();
    await shows(page, 'callback lost');

    // The page runs a callback, and the server hears neither the reply nor the page's call.
    relay.dropping.requests = true;
    await bob.say('callback repeated');
    await shows(page, 'callback repeated');
    await say(page, 'request lost');
    relay.cut();
    await say(page, 'last');
    await shows(page, 'last');

    const all = ['history', 'reply lost', 'callback lost', 'callback repeated', 'request lost', 'last'];
    assert.deepEqual(await texts(page), all);
    await until(() => heard.includes('last'));
    assert.deepEqual(heard, all);
    const states = await page.evaluate('states');
    assert.deepEqual(states.slice(-4), ['reconnecting', 'connected', 'reconnecting', 'connected']);
    assert.deepEqual(complaints, []);
  });

  it('shows once what is said while it reads the history', async (test) => {
    const site = await openSite(0);
    test.after(() => site[Symbol.asyncDispose]());
    const server = createServer();
    test.after(() => server.close({ timeoutMs: 200 }));
    const handlers = createChat();
    const bob = handlers.join('lobby', 'Bob', () => {});
    server.bind(Chat, {
      join: handlers.join,
      async *history(room) {
        bob.say('in both');
        yield* handlers.history(room);
        bob.say('too late for the history');
      },
    });
    await site.publish((await server.listen('ws://127.0.0.1:0', { origins: [site.origin] })).address);

    const { page } = await openPage(test, browser, site.origin);
    await say(page, 'last');
    await shows(page, 'last');
    assert.deepEqual(await texts(page), ['in both', 'too late for the history', 'last']);
  });

  it('takes a new seat when its client session ends', async (test) => {
    const { origin, relay } = await startExample(test);
    const { page, complaints } = await openPage(test, browser, origin);
    await say(page, 'before');
    await shows(page, 'before');

    const next = await startChat(test, origin);
    await next.bob.say('another server');
    relay.target = next.target;
    relay.cut();
    await shows(page, 'another server');
    await say(page, 'after');
    await shows(page, 'after');
    assert.deepEqual(await texts(page), ['another server', 'after']);
    assert.deepEqual(complaints, []);
  });
});

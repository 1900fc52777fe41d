/** The header, the two windows and the ring, each on one thread. */
import assert from 'node:assert/strict';
import { EMPTY_REGION, Region } from '../../../lib/codec/region.js';
import { FrameDecoder } from '../../../lib/session/framing.js';
import * as pdu from '../../../lib/session/native/pdu.js';
import { ReplyWindow } from '../../../lib/session/reply-window.js';
import { Slab } from '../../../lib/session/slabs.js';
import { XidWindow } from '../../../lib/session/xid-window.js';
import { ringMemory, RingReader, RingWriter } from '../../../lib/shard/ring.js';
import type { Part } from './part.js';

const WINDOW_SIZES = [10, 1000, 100_000];

function header(): Part {
  const size = pdu.Size.CALL_HEADER;
  const region = new Region(new Uint8Array(size));
  let lastXid = 0;
  function onFrame(frame: Region, start: number, end: number): boolean {
    if (pdu.kindOf(pdu.tagOf(frame, start, end)) === pdu.Kind.CALL)
      lastXid = frame.words[(start >> 2) + pdu.Word.FIRST];
    return true;
  }
  const decoder = new FrameDecoder({ onFrame }, pdu.Size.HEADER, pdu.MIN_FRAME_BYTES, true);
  return {
    name: 'header: write, frame and read',
    run(times) {
      lastXid = 0;
      for (let xid = 1; xid <= times; xid++) {
        pdu.writeHeader(region, 0, size, pdu.Kind.CALL, 0, 7, xid, xid - 1);
        decoder.push(region, 0, size);
      }
      assert.equal(lastXid, times);
    },
  };
}

function replyWindow(entries: number): Part {
  const window = new ReplyWindow(0, () => assert.fail('a running call was acknowledged'), 0x2545f491);
  const slab = new Slab(EMPTY_REGION);
  let xid = 0;
  function run(times: number): void {
    for (let n = 0; n < times; n++) {
      xid = (xid + 1) | 0;
      window.acknowledgeThrough((window.floor = (xid - entries) | 0));
      if (window.stateOf(xid) === 'NEW') window.keep(window.add(xid, 0), slab, 0, 32);
    }
    assert.equal(window.size, entries);
  }
  run(entries);
  return { name: `reply window of ${entries.toLocaleString('en-US')}: check, keep, acknowledge`, run };
}

/** The calls of each pair settle in the wrong order, so that the watermark has gaps to close. */
function xidWindow(entries: number): Part {
  const window = new XidWindow<object>(1, () => assert.fail('a call was left behind'));
  const call = {};
  for (let n = 0; n < entries; n++) window.add(call);
  let settled = 0;
  return {
    name: `xid window of ${entries.toLocaleString('en-US')}: add, settle, compact`,
    run(times) {
      for (let n = 0; n < times; n++) {
        const xid = ((settled ^ 1) + 1) | 0;
        if (window.get(xid) === call) window.remove(xid);
        settled = (settled + 1) | 0;
        window.add(call);
      }
      assert.equal(window.watermark, settled);
    },
  };
}

function ring(): Part {
  const memory = ringMemory(1 << 16);
  const [writer, reader] = [new RingWriter(memory), new RingReader(memory)];
  return {
    name: 'ring: write, publish, read, release',
    run(times) {
      let read = 0;
      for (let n = 0; n < times; n++) {
        writer.region.words[(writer.reserve(64) >> 2) + 1] = n;
        writer.publish();
        if (reader.region.words[(reader.next() >> 2) + 1] === n) read++;
        reader.release();
      }
      assert.equal(read, times);
    },
  };
}

export function protocolParts(): Part[] {
  return [header(), ...WINDOW_SIZES.map(replyWindow), ...WINDOW_SIZES.map(xidWindow), ring()];
}

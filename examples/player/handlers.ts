import { AudioPlayer } from './audio-player.js';

export default new AudioPlayer();

// Clocks the bench and plays the PHY and the test board.
// `harness.py` holds the other side of this interface.

#include <cstdint>
#include <cstring>
#include <deque>
#include <memory>
#include <vector>

#include "Vbench.h"
#include "parts.h"
#include "verilated.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

namespace {

constexpr int CHANNELS = 8;
constexpr int CLOCKS_PER_FRAME = 40;
constexpr uint64_t HALF_CLOCK_PS = 6250;
// The caller's frames begin this far into the core's. By then the write that ended the last SPI
// frame has reached the chip's registers, and the modulators have yet to read their inputs.
constexpr int FRAME_OFFSET_CLOCKS = 6;
constexpr int GAP_NIBBLES = 24;
constexpr uint8_t IDLE = 0x10;
constexpr int32_t QUIET[CHANNELS] = {};

// Set by the caller before a run.
struct Controls {
    uint32_t replay, miso_delay, miso_state, arm_switch, hv_connected;
    uint32_t hv_powered, chip_connected, in_reset, uptime;
    Ads5560::Settings converter;
    Sht25::Settings sensor;
};

// The digital inputs of one frame.
struct Levels {
    uint16_t hv_status, digital;
};

// What the analogue side depends on. A run ends early when any of it changes.
struct Watched {
    uint32_t registers[8], hv_registers[8], hv_changed_clock, marker, streaming, recording;
    uint32_t stim_enable;
    uint32_t references[4], sine[2], attenuate;
};

struct Harness {
    VerilatedContext context;
    Vbench top{&context};
#if VM_TRACE
    VerilatedVcdC trace;
    uint64_t traced_ps = 0;
#endif
    int phy_phase = 0;
    std::deque<uint8_t> to_board;     // nibbles, and IDLE between frames
    std::vector<uint8_t> nibbles;     // of the frame that the board is sending
    bool cut_short = false;
    std::vector<uint8_t> from_board;  // whole frames, each after its length in two bytes
    Controls controls;
    uint64_t frame = 0;
    Ltc2604 references;
    Ltc2641 sine[2];
    Ads5560 converter;
    Sht25 sensor;

#if VM_TRACE
    // Waveforms take megabytes a millisecond, so they leave out the warm-up, and have an end.
    void evaluate() {
        top.eval();
        if (traced_ps < VCD_LIMIT_PS && (top.recording || !top.streaming)) {
            trace.dump(context.time());
            traced_ps += HALF_CLOCK_PS;
        }
        context.timeInc(HALF_CLOCK_PS);
    }

    void cycle(bool phy_edge) {
        top.clk = 1;
        top.eth_rx_clk = top.eth_tx_clk = phy_edge;
        evaluate();
        top.clk = top.eth_rx_clk = top.eth_tx_clk = 0;
        evaluate();
    }
#else
    // This build takes each change of a clock as a whole cycle.
    void cycle(bool phy_edge) {
        top.clk ^= 1;
        top.eth_rx_clk = top.eth_tx_clk ^= phy_edge;
        top.eval();
    }
#endif

    // The PHY's 25 MHz rises with 5 of every 16 system clocks.
    void clock() {
        phy_phase += 5;
        const bool phy_edge = phy_phase >= 16;
        phy_phase %= 16;
        cycle(phy_edge);
        if (phy_edge) play_phy();
        play_converters();
    }

    void play_phy() {
        uint8_t nibble = IDLE;
        if (!to_board.empty()) {
            nibble = to_board.front();
            to_board.pop_front();
        }
        top.mii___05Frx_dv = nibble != IDLE;
        top.mii___05Frx_data = nibble & 0xF;

        // A network card drops a frame that a reset has cut short.
        cut_short = controls.in_reset || (cut_short && top.mii___05Ftx_en);
        if (cut_short) {
            nibbles.clear();
        } else if (top.mii___05Ftx_en) {
            nibbles.push_back(top.mii___05Ftx_data);
        } else if (!nibbles.empty()) {
            const size_t length = nibbles.size() / 2;
            from_board.push_back(length & 0xFF);
            from_board.push_back(length >> 8);
            for (size_t n = 0; n < length; n++)
                from_board.push_back(nibbles[2 * n] | nibbles[2 * n + 1] << 4);
            nibbles.clear();
        }
    }

    void play_converters() {
        references.step(top.board___05Freference_cs, top.board___05Freference_sck,
                        top.board___05Freference_mosi);
        for (int n = 0; n < 2; n++)
            sine[n].step(top.board___05Fsine_cs, top.board___05Fsine_sck,
                         top.board___05Fsine_mosi >> n & 1);
        converter.step(controls.converter, top.board___05Fadc_clock);
        top.board___05Fadc_data = converter.data;
    }

    // The I2C lines hold each level for two frames or more, so once a frame is enough.
    void play_sensor() {
        top.board___05Fsda = sensor.step(controls.sensor, frame++, !top.board___05Fscl_low,
                                         !top.board___05Fsda_low);
    }

    Watched watched() const {
        return {{top.registers___05F0, top.registers___05F1, top.registers___05F2,
                 top.registers___05F3, top.registers___05F4, top.registers___05F5,
                 top.registers___05F6, top.registers___05F7},
                {top.hv_registers___05F0, top.hv_registers___05F1, top.hv_registers___05F2,
                 top.hv_registers___05F3, top.hv_registers___05F4, top.hv_registers___05F5,
                 top.hv_registers___05F6, top.hv_registers___05F7},
                top.hv_changed_clock,
                top.marker,
                top.streaming,
                top.recording,
                top.stim_enable,
                {references.outputs[0], references.outputs[1], references.outputs[2],
                 references.outputs[3]},
                {sine[0].output, sine[1].output},
                top.board___05Fattenuate};
    }

    void apply(const Controls& wanted) {
        controls = wanted;
        top.replay = controls.replay;
        top.miso_delay = controls.miso_delay;
        top.miso_state = controls.miso_state;
        top.arm_switch = controls.arm_switch;
        top.hv_connected = controls.hv_connected;
        top.hv_powered = controls.hv_powered;
        top.chip_connected = controls.chip_connected;
        top.in_reset = controls.in_reset;
        top.uptime = controls.uptime;
    }

    void apply(const int32_t* row, Levels levels) {
        top.hv_status = levels.hv_status;
        top.digital = levels.digital;
        uint32_t* const ports[CHANNELS] = {
            &top.inputs___05F0, &top.inputs___05F1, &top.inputs___05F2, &top.inputs___05F3,
            &top.inputs___05F4, &top.inputs___05F5, &top.inputs___05F6, &top.inputs___05F7};
        for (int n = 0; n < CHANNELS; n++) *ports[n] = row[n] & ((1u << INPUT_BITS) - 1);
    }
};

}  // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT void* harness_open(const char* vcd_path, const Controls* controls) {
    auto harness = std::make_unique<Harness>();
#if VM_TRACE
    harness->context.traceEverOn(true);
    harness->top.trace(&harness->trace, 99);
    harness->trace.open(vcd_path);
    if (!harness->trace.isOpen()) return nullptr;
#endif
    harness->apply(*controls);
    harness->top.eval();
    for (int n = 0; n < FRAME_OFFSET_CLOCKS; n++) harness->clock();
    return harness.release();
}

EXPORT void harness_close(void* handle) {
    auto* harness = static_cast<Harness*>(handle);
    Verilated::threadContextp(&harness->context);
    delete harness;
}

// Queues a frame, with its preamble and FCS, for the receive pins.
EXPORT void harness_send(void* handle, const uint8_t* frame, size_t length) {
    auto& queue = static_cast<Harness*>(handle)->to_board;
    for (size_t n = 0; n < length; n++) {
        queue.push_back(frame[n] & 0xF);
        queue.push_back(frame[n] >> 4);
    }
    queue.insert(queue.end(), GAP_NIBBLES, IDLE);
}

// Runs at most `frames`, and returns how many. Each array that is not null has a row for each.
EXPORT size_t harness_run(void* handle, const Controls* controls, const int32_t* inputs,
                          const Levels* levels, const double* test_point_v, size_t frames,
                          Watched* watched) {
    auto& harness = *static_cast<Harness*>(handle);
    harness.apply(*controls);
    const Watched before = harness.watched();
    size_t done = 0;
    for (*watched = before; done < frames && !std::memcmp(&before, watched, sizeof before); done++) {
        if (inputs) harness.apply(inputs + done * CHANNELS, levels[done]);
        else harness.apply(QUIET, {harness.top.hv_status, harness.top.digital});
        harness.converter.input_v = test_point_v ? test_point_v[done] : 0;
        harness.play_sensor();
        for (int n = 0; n < CLOCKS_PER_FRAME; n++) harness.clock();
        *watched = harness.watched();
    }
    return done;
}

// Moves what the board has sent into `buffer` if it fits, and returns its size.
EXPORT size_t harness_collect(void* handle, uint8_t* buffer, size_t room) {
    auto& sent = static_cast<Harness*>(handle)->from_board;
    const size_t size = sent.size();
    if (size && size <= room) {
        std::memcpy(buffer, sent.data(), size);
        sent.clear();
    }
    return size;
}

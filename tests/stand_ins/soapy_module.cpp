// A SoapySDR module that passes for an Airspy R2. It plays the cs16 file SOAPY_SAMPLES, reports
// one overflow, then times out or, with SOAPY_FAULT set, fails. Settings are logged to SOAPY_LOG.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <thread>

using namespace SoapySDR;

class StandIn : public Device {
    std::ifstream samples{getenv("SOAPY_SAMPLES"), std::ios::binary};
    std::ofstream log{getenv("SOAPY_LOG")};
    double rate = 0;
    int reads = 0;

public:
    size_t getNumChannels(const int direction) const override { return direction == SOAPY_SDR_RX; }
    RangeList getFrequencyRange(const int, const size_t) const override { return {{24e6, 1.8e9}}; }
    std::vector<double> listSampleRates(const int, const size_t) const override { return {10e6, 2.5e6}; }
    std::vector<std::string> listGains(const int, const size_t) const override { return {"LNA", "MIX", "VGA"}; }
    double getSampleRate(const int, const size_t) const override { return rate; }
    void setSampleRate(const int, const size_t, const double value) override { rate = value; }

    void setFrequency(const int, const size_t, const double hz, const Kwargs &) override {
        log << "frequency " << std::llround(hz) << std::endl;
    }
    void setGain(const int, const size_t, const std::string &stage, const double db) override {
        log << stage << " " << db << std::endl;
    }
    ArgInfoList getSettingInfo() const override {
        ArgInfo bias;
        bias.key = "biastee";
        return {bias};
    }
    void writeSetting(const std::string &key, const std::string &value) override {
        log << key << " " << value << std::endl;
    }
    std::vector<std::string> getStreamFormats(const int, const size_t) const override { return {"CS16"}; }
    Stream *setupStream(const int, const std::string &, const std::vector<size_t> &, const Kwargs &) override {
        return reinterpret_cast<Stream *>(this);
    }
    int activateStream(Stream *, const int, const long long, const size_t) override { return 0; }

    int readStream(Stream *, void *const *buffers, const size_t wanted, int &, long long &, const long) override {
        if (++reads == 3) return SOAPY_SDR_OVERFLOW;
        samples.read(static_cast<char *>(buffers[0]), 4 * std::min<size_t>(wanted, 50001));
        if (samples.gcount()) return samples.gcount() / 4;
        if (getenv("SOAPY_FAULT")) return SOAPY_SDR_STREAM_ERROR;
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
        return SOAPY_SDR_TIMEOUT;
    }
};

static KwargsList find(const Kwargs &) { return {{{"label", "Stand-in Airspy"}, {"serial", "a1"}}}; }
static Device *make(const Kwargs &) { return new StandIn; }
static Registry registration("airspy", find, make, SOAPY_SDR_ABI_VERSION);
